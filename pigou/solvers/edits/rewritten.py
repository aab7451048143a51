"""A model's rewritten `link_time` and `inverse_demand`, as functions of arrays."""

from typing import Any

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.errors import EditError
from pigou.data.network.link_times import SHORT_OF_LIMIT
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.rewritten import class_mix
from pigou.models.network.integrals import times_interact
from pigou.models.network.keys import Keys
from pigou.solvers.backends.functions import Functions, Own

# Slopes are taken no nearer to no flow than this share of all trips, since they may be infinite.
LEAST_SHARE = 1e-16
# A time that has grown by this factor where it stops rising has a pole there.
POLE = 1e6
HALVINGS = 45


class _Expressions:
    """Some members of an indexed expression. Variables that are not given keep their values."""

    def __init__(self, members: list[Any], places: Ints, size: int, variables: list[Any]) -> None:
        self.places, self.size = places, size
        self.functions = functions = Functions(members, variables)
        others = functions.variables[len(variables) :]
        self.decision: str | None = others[0].name if others else None
        self.held = np.array([_start(each) for each in others], dtype=float)
        functions.variables = []  # a result must not keep the model alive
        self.row_of = np.full(size, -1)
        self.row_of[places] = np.arange(len(places))

    def values(self, x: Floats, own_x: Floats, owner: Ints) -> Floats:
        own = Own(np.append(owner, [-1] * len(self.held)), np.append(own_x, self.held))
        values = np.zeros(self.size)
        values[self.places] = self.functions.values(np.append(x, self.held), own)
        return values

    def jacobian(self, x: Floats) -> sparse.csr_array:
        found = self.functions.jacobian(np.append(x, self.held))[:, : len(x)].tocoo()
        entries = np.nan_to_num(found.data, posinf=1e30, neginf=-1e30)
        return sparse.csr_array(
            (entries, (self.places[found.row], found.col)), shape=(self.size, len(x))
        )


class ModelTimes:
    """See `RewrittenTimes`."""

    def __init__(self, m: Any, problem: NetworkProblem, keys: Keys, links: list[Any]) -> None:
        chosen, self.pce, self.preload = set(links), problem.pce, problem.network.preload
        self.links: Mask = np.reshape(
            [key in chosen for key in keys.links.values()], self.preload.shape
        )
        members = [m.link_time[key] for key in keys.links.values() if key in chosen]
        variables = [m.link_flow[key] for key in keys.links.values()]
        variables += [m.class_flow[key] for key in keys.class_links.values()]
        self.times = _Expressions(members, np.flatnonzero(self.links), self.links.size, variables)
        self.owner = np.tile(self.times.row_of, 1 + len(self.pce))
        self.decision = self.times.decision
        used = self.times.functions.pattern()[:, : len(variables)].tocoo()
        suspect = (self.owner[used.col] != used.row) | (used.col >= self.links.size)
        self.interact = bool(suspect.any()) and times_interact(m)
        self.most = 2 * float(problem.market_pce @ problem.demand.potential) or 1.0
        self.flow_limit = np.full(self.links.shape, np.inf)
        first = self.time(np.zeros(problem.shape), self.preload)
        for place in np.flatnonzero(~(np.isfinite(first) & (first >= 0))):
            raise EditError(
                f"'{members[self.times.row_of[place]].name}' is {first.flat[place]:g} before any "
                "trip is made; a time must be finite and not negative"
            )
        self.flow_limit, self.falling = self._survey(first)

    def time(self, class_flow: Floats, flow: Floats) -> Floats:
        class_flow = np.maximum(class_flow, 0)
        now = self._link_flow(class_flow)
        moved = np.maximum(class_flow + class_mix(class_flow, self.pce) * (flow - now), 0)
        x, own_x = np.append(now, class_flow), np.append(flow, moved)
        return self.times.values(x, own_x, self.owner).reshape(self.links.shape)

    def jacobian(self, class_flow: Floats) -> sparse.csr_array:
        class_flow, size = np.maximum(class_flow, LEAST_SHARE * self.most), self.links.size
        flow = np.minimum(self._link_flow(class_flow), (1 - SHORT_OF_LIMIT) * self.flow_limit)
        rises = self.times.jacobian(np.append(flow, class_flow))
        by_link = sparse.hstack([each * rises[:, :size] for each in self.pce])
        return sparse.csr_array(rises[:, size:] + by_link)

    def _link_flow(self, class_flow: Floats) -> Floats:
        return self.preload + np.einsum("k,kpl->pl", self.pce, class_flow)

    def _survey(self, first: Floats) -> tuple[Floats, Mask]:
        """Follow each time until it stops rising: at a pole, at its range's end, or to fall."""
        empty = np.zeros((len(self.pce), *self.links.shape))
        low, high, reached = self.preload, np.full(first.shape, np.inf), first

        def rises(flow: Floats) -> tuple[Mask, Floats]:
            time, after = self.time(empty, flow), self.time(empty, flow * (1 + 1e-9))
            return np.minimum(time - reached, after - time) >= -1e-12 * reached, time

        for added in self.most * 2.0 ** np.arange(-24, 0.1, 0.5):
            flow, open_ = self.preload + added, np.isinf(high)
            with np.errstate(invalid="ignore"):
                good, time = rises(flow)
            low, reached = np.where(open_ & good, flow, low), np.where(open_ & good, time, reached)
            high = np.where(open_ & ~good, flow, high)
        ends = np.isfinite(high)
        for _ in range(HALVINGS if ends.any() else 0):
            flow = np.where(ends, (low + high) / 2, low)
            with np.errstate(invalid="ignore"):
                good, time = rises(flow)
            low, reached = np.where(good, flow, low), np.where(good, time, reached)
            high = np.where(ends & ~good, flow, high)
        beyond = self.time(empty, np.where(ends, high, low) * (1 + 1e-8))
        limited = ends & (
            (reached > POLE * first) & (first > 0) | ~(np.isfinite(beyond) & (beyond >= 0))
        )
        return np.where(limited, high, np.inf), ends & ~limited


class ModelDemand:
    """See `RewrittenDemand`."""

    def __init__(self, m: Any, problem: NetworkProblem, keys: Keys, markets: list[Any]) -> None:
        chosen, self.potential = set(markets), problem.demand.potential
        self.markets: Mask = np.array([key in chosen for key in keys.markets])
        self.elastic = np.flatnonzero(problem.demand.elastic)
        self.most = problem.demand.most_trips[self.elastic]
        members = [m.inverse_demand[key] for key in keys.markets if key in chosen]
        # One of the two is an expression. Taking it as given keeps the digits of very few trips.
        variables = [
            each[keys.markets[at]] for each in (m.trips, m.excess_demand) for at in self.elastic
        ]
        self.curves = _Expressions(
            members, np.flatnonzero(self.markets), len(self.markets), variables
        )
        self.owner = np.tile(self.curves.row_of[self.elastic], 2)
        self.decision = self.curves.decision
        used = self.curves.functions.pattern()[:, : len(variables)].tocoo()
        self.interact = bool((self.owner[used.col] != used.row).any())
        for market in np.flatnonzero(~np.isfinite(self.worth(self.potential / 2))):
            raise EditError(
                f"'{members[self.curves.row_of[market]].name}' has no value at half of its demand"
            )

    def worth(self, trips: Floats, own: Floats | None = None) -> Floats:
        x = self._point(trips)
        return self.curves.values(x, x if own is None else self._point(own), self.owner)

    def jacobian(self, trips: Floats) -> sparse.csr_array:
        rises, count = self.curves.jacobian(self._point(trips)), len(self.elastic)
        picks = sparse.eye_array(len(trips), format="csr")[self.elastic]
        return sparse.csr_array((rises[:, :count] - rises[:, count:]) @ picks)

    def _point(self, trips: Floats) -> Floats:
        potential = self.potential[self.elastic]
        made = np.clip(trips[self.elastic], 1e-60 * potential, self.most)
        return np.append(made, potential - made)


def _start(variable: Any) -> float:
    """Its value; without one, the nearest to zero that its bounds allow."""
    if variable.value is not None:
        return float(variable.value)
    lower, upper = variable.bounds
    return float(np.clip(0, -np.inf if lower is None else lower, upper))
