"""How flow, delay and the emission toll rise together on one road, from its empty edge inward.

A *position* on the curve is a segment's number plus a fraction of the way to the next. The last
segment goes on for ever. With chords the toll jumps at each knot, where a segment rises in toll
alone.
"""

from typing import Any, NamedTuple

import numpy as np

from pigou.data.arrays import Floats

# Within so short a segment the exact toll is convex or concave, and quadrature is exact.
EXACT_SEGMENTS = 48


class State(NamedTuple):
    delay: Any
    flow: Any
    emission_cost: Any  # per vehicle
    toll: Any  # the emission toll alone
    delay_rise: Any  # per unit of position
    toll_rise: Any


class DelayCurve(NamedTuple):
    delay: Floats  # at each segment's foot, and at the last one's nominal head
    emission_cost: Floats
    toll: Floats
    exact: bool
    charged: bool
    scale: Floats  # by pollutant: the emission cost is time x scale x exp(pace / time)
    pace: Floats
    free_flow_time: float
    length: float
    capacity: float
    kappa: float

    def over_span(self, span: float, chords: int | None) -> "DelayCurve":
        """This road's delay curve, with its segments laid over a span of delay."""
        if chords is None:
            delay = span * np.linspace(0, 1.5, EXACT_SEGMENTS + 1) ** 2
            cost, toll, _ = self.emissions(delay)
        else:
            delay = self._knots(span, chords)
            cost = self.emissions(delay)[0] + 0 * delay
            toll = np.zeros(len(delay))
            if self.charged:
                slope = np.repeat(np.diff(cost) / np.diff(delay), 2)
                delay, cost = np.repeat(delay, 2)[1:-1], np.repeat(cost, 2)[1:-1]
                toll = cost + self.kappa * delay * slope
        nothing = 0 * delay
        return self._replace(
            delay=delay,
            emission_cost=cost + nothing,
            toll=self.charged * toll + nothing,
            exact=chords is None,
        )

    def _knots(self, span: float, chords: int) -> Floats:
        """Closer where the cost bends more, so that every chord is off by as much."""
        delay = span * np.linspace(0, 1, 2001) ** 2
        time = self.free_flow_time + delay[:, None]
        bend = np.sum(self.scale * self.pace**2 / time**3 * np.exp(self.pace / time), axis=1)
        from scipy.integrate import cumulative_trapezoid  # slow to import, and seldom needed

        need = cumulative_trapezoid(np.sqrt(bend + 1e-30), delay, initial=0)
        return np.interp(np.linspace(0, need[-1], chords + 1), need, delay)

    def emissions(self, delay: Any) -> tuple[Any, Any, Any]:
        """The exact cost per vehicle, its marginal social cost, and that one's rise with delay."""
        time = self.free_flow_time + delay
        cost = slope = bend = 0
        for scale, pace in zip(self.scale.tolist(), self.pace.tolist(), strict=True):
            rate = scale * np.exp(pace / time)
            cost, slope = cost + rate * time, slope + rate * (1 - pace / time)
            bend = bend + rate * pace**2 / time**3
        rise = (self.kappa + 1) * slope + self.kappa * delay * bend
        return cost, cost + self.kappa * delay * slope, rise

    def flow(self, delay: Any) -> Any:
        return self.capacity * (delay / self.length) ** (1 / self.kappa)

    def segment(self, position: Any) -> Any:
        return np.fmin(position, len(self.delay) - 2).astype(int)

    def at(self, position: Any) -> State:
        segment = self.segment(position)

        def along(values: Floats) -> tuple[Any, Any]:
            rise = values[segment + 1] - values[segment]
            return values[segment] + (position - segment) * rise, rise

        delay, delay_rise = along(self.delay)
        cost, (toll, toll_rise) = along(self.emission_cost)[0], along(self.toll)
        if self.exact and len(self.scale):
            cost, marginal, rise = self.emissions(delay)
            toll, toll_rise = self.charged * marginal, self.charged * rise * delay_rise
        return State(delay, self.flow(delay), cost, toll, delay_rise, toll_rise)

    @property
    def steepest_fall(self) -> float:
        """The most that the emission toll falls for an hour more of delay."""
        state = self.at(np.arange(0, len(self.delay) - 1, 0.25))
        sloped = state.delay_rise > 0
        return float(max(0, -np.min(state.toll_rise[sloped] / state.delay_rise[sloped])))
