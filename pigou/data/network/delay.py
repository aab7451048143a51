"""Delay functions: a link's travel time against its flow.

Each formula is written once, for NumPy arrays and Pyomo expressions alike.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.formula import Formula
from pigou.data.network.own_delay import OwnDelay

MAX_DEGREE = 6
# A power below 1 has an infinite slope at zero flow, so slopes are taken no nearer than this.
LEAST_SATURATION = 1e-12


def log(value: Any) -> Any:
    """The logarithm of a number, an array or a Pyomo expression."""
    if isinstance(value, float | np.ndarray):
        return np.log(value)
    from pyomo.environ import log as symbolic_log

    return symbolic_log(value)


@dataclass(frozen=True)
class Bpr:
    """t = free_flow_time (1 + b (flow / capacity)^power)."""

    free_flow_time: Any
    capacity: Any
    b: Any
    power: Any

    def time(self, flow: Any) -> Any:
        return self.free_flow_time * (1 + self.b * (flow / self.capacity) ** self.power)

    def integral(self, flow: Any) -> Any:
        rise = self.b * self.capacity / (self.power + 1) * self._raised(flow)
        return self.free_flow_time * (flow + rise)

    def total(self, flow: Any) -> Any:
        return self.free_flow_time * (flow + self.b * self.capacity * self._raised(flow))

    def slope(self, flow: Floats) -> Floats:
        saturation = np.maximum(flow / self.capacity, LEAST_SATURATION)
        scale = self.free_flow_time * self.b * self.power / self.capacity
        return scale * saturation ** (self.power - 1)

    def _raised(self, flow: Any) -> Any:
        return (flow / self.capacity) ** (self.power + 1)


class Hyperbola(NamedTuple):
    """t = base + scale (u + sqrt(u^2 + bend)), where u = flow / capacity - knee."""

    base: Any
    scale: Any
    knee: Any
    bend: Any


@dataclass(frozen=True)
class Hyperbolic:
    """What the conical and Akcelik functions share: both are hyperbolas."""

    free_flow_time: Any
    capacity: Any

    def hyperbola(self) -> Hyperbola:
        raise NotImplementedError

    def time(self, flow: Any) -> Any:
        base, scale, knee, bend = self.hyperbola()
        past = flow / self.capacity - knee
        return base + scale * (past + (past**2 + bend) ** 0.5)

    def integral(self, flow: Any) -> Any:
        base, scale, knee, bend = self.hyperbola()

        def area(past: Any) -> Any:
            rise = past + (past**2 + bend) ** 0.5
            return (past * rise + bend * log(rise)) / 2

        return base * flow + scale * self.capacity * (
            area(flow / self.capacity - knee) - area(-knee)
        )

    def total(self, flow: Any) -> Any:
        return flow * self.time(flow)

    def slope(self, flow: Floats) -> Floats:
        _, scale, knee, bend = self.hyperbola()
        past = flow / self.capacity - knee
        return scale / self.capacity * (1 + past / np.sqrt(past**2 + bend))


@dataclass(frozen=True)
class Conical(Hyperbolic):
    """Spiess's function: twice the free-flow time at capacity, where it rises by `steepness`."""

    steepness: Any

    def hyperbola(self) -> Hyperbola:
        offset = (2 * self.steepness - 1) / (2 * self.steepness - 2)
        return Hyperbola(
            base=self.free_flow_time * (2 - offset),
            scale=self.free_flow_time * self.steepness,
            knee=1.0,
            bend=(offset / self.steepness) ** 2,
        )


@dataclass(frozen=True)
class Akcelik(Hyperbolic):
    """Akcelik's queueing delay over a flow period given in hours; `hour` is in time units."""

    delay_parameter: Any
    flow_period: Any
    hour: Any

    def hyperbola(self) -> Hyperbola:
        half = 4 * self.delay_parameter / (self.capacity * self.flow_period)
        scale = self.flow_period * self.hour / 4
        return Hyperbola(self.free_flow_time - scale * half, scale, 1 - half, half * (2 - half))


@dataclass(frozen=True)
class Polynomial:
    """t = free_flow_time + a1 flow + a2 flow^2 + ...; with no coefficients, a constant time."""

    free_flow_time: Any
    coefficients: Any

    def time(self, flow: Any) -> Any:
        return self.free_flow_time + sum(a * flow**n for n, a in self._terms())

    def integral(self, flow: Any) -> Any:
        rise = sum(a / (n + 1) * flow ** (n + 1) for n, a in self._terms())
        return self.free_flow_time * flow + rise

    def total(self, flow: Any) -> Any:
        return self.free_flow_time * flow + sum(a * flow ** (n + 1) for n, a in self._terms())

    def slope(self, flow: Floats) -> Floats:
        return sum((n * a * flow ** (n - 1) for n, a in self._terms()), np.zeros_like(flow))

    def _terms(self) -> list[tuple[int, Any]]:
        return [(n, a) for n, a in enumerate(self.coefficients, start=1) if np.any(a)]


BuiltIn = Bpr | Conical | Akcelik | Polynomial
Delay = BuiltIn | OwnDelay
FORMS: dict[str, type[BuiltIn]] = {
    "bpr": Bpr,
    "conical": Conical,
    "akcelik": Akcelik,
    "polynomial": Polynomial,
}


@dataclass(frozen=True, eq=False)
class Delays:
    """Every link's delay function. Parameters and flows have the axes (period, link)."""

    form: np.ndarray
    parameters: dict[str, Floats]  # of the built-in forms, and the columns that formulas name
    formulas: dict[str, Formula] = field(default_factory=dict)

    @cached_property
    def own(self) -> Mask:
        """The links whose function is the user's own."""
        return np.isin(self.form, list(self.formulas))

    def uses(self, parameter: str) -> Mask:
        """The links whose time depends on a parameter."""
        names = {name: [each.name for each in fields(form)] for name, form in FORMS.items()}
        names |= {name: formula.names for name, formula in self.formulas.items()}
        return np.isin(self.form, [name for name, used in names.items() if parameter in used])

    def with_parameters(self, changed: dict[str, Floats]) -> "Delays":
        return replace(self, parameters=self.parameters | changed)

    @cached_property
    def flow_limit(self) -> Floats:
        """The flow at which time becomes infinite: a formula's first pole, if it has one."""
        limit = np.full(self.parameters["free_flow_time"].shape, np.inf)
        for links, delay in self.own_groups:
            limit[:, links] = delay.limit
        return limit

    @cached_property
    def own_groups(self) -> list[tuple[Ints, OwnDelay]]:
        """As `groups`, for the user's own functions."""
        groups: list[tuple[Ints, OwnDelay]] = []
        for name, formula in self.formulas.items():
            links = np.flatnonzero(self.form == name)
            columns = {
                each: self.parameters[each][:, links] for each in formula.names if each != "flow"
            }
            groups.append((links, OwnDelay(formula, columns)))
        return groups

    @cached_property
    def groups(self) -> list[tuple[Ints, BuiltIn]]:
        """The links of each built-in form, with one function that serves them all at once."""
        groups: list[tuple[Ints, BuiltIn]] = []
        for name in np.unique(self.form[~self.own]):
            links = np.flatnonzero(self.form == name)
            form = FORMS[name]
            values = [self.parameters[each.name][..., links] for each in fields(form)]
            groups.append((links, form(*values)))
        return groups

    def of_link(self, period: int, link: int, /, **symbols: Any) -> Delay:
        """One link's function, with some of its parameters replaced by symbols."""

        def value(name: str) -> Any:
            symbol = symbols.get(name)
            return self.parameters[name][..., period, link].tolist() if symbol is None else symbol

        if formula := self.formulas.get(self.form[link]):
            return OwnDelay(
                formula, {name: value(name) for name in formula.names if name != "flow"}
            )
        form = FORMS[self.form[link]]
        delay = form(*(value(each.name) for each in fields(form)))
        if isinstance(delay, Bpr) and not (delay.b and delay.power):
            return Polynomial(delay.free_flow_time * (1 + delay.b), [])
        return delay

    def time(self, flow: Floats) -> Floats:
        return self._evaluate("time", flow)

    def slope(self, flow: Floats) -> Floats:
        return self._evaluate("slope", flow)

    def integral(self, flow: Floats) -> Floats:
        return self._evaluate("integral", flow)

    def _evaluate(self, method: str, flow: Floats) -> Floats:
        values = np.empty(flow.shape)
        for links, delay in (*self.groups, *self.own_groups):
            values[:, links] = getattr(delay, method)(flow[:, links])
        return values
