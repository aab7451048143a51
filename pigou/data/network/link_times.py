"""Link times at given flows, from the delay functions and the times rewritten in a model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Mask
from pigou.data.network.rewritten import RewrittenTimes, class_mix, mean_along
from pigou.data.network.roads import Network

# Solvers pass through flows at which a time has no value, as beyond a pole. From this share short
# of the pole on, they meet a steep line instead, and no flow on that line is certified.
SHORT_OF_LIMIT = 1e-4
UNDEFINED_TIME, LONGEST_TIME = 1e9, 1e100


@dataclass(frozen=True, eq=False)
class LinkTimes:
    """Class flows have this `shape`, (class, period, link). Times are by period and link."""

    network: Network
    pce: Floats
    shape: tuple[int, int, int]
    rewritten: RewrittenTimes | None

    @cached_property
    def own(self) -> Mask:
        """The (period, link) pairs whose time is the user's: a formula, or rewritten in a model."""
        own = np.broadcast_to(self.network.delays.own, self.shape[1:])
        return own | self.rewritten.links if self.rewritten else own

    @property
    def interact(self) -> bool:
        return self.rewritten is not None and self.rewritten.interact

    @cached_property
    def most_flow(self) -> Floats:
        """The flow up to which each link's time is its function's."""
        limit = self.network.delays.flow_limit
        if self.rewritten:
            limit = np.where(self.rewritten.links, self.rewritten.flow_limit, limit)
        return (1 - SHORT_OF_LIMIT) * limit

    def link_flow(self, class_flow: Floats) -> Floats:
        return self.network.preload + np.einsum("k,kpl->pl", self.pce, class_flow)

    def time(self, class_flow: Floats, flow: Floats | None = None) -> Floats:
        """With `flow`, each link's time if its own flow alone were that."""
        flow = self.link_flow(class_flow) if flow is None else flow
        if not self.own.any():
            return self.network.delays.time(flow)
        time = self._time_within_limits(class_flow, flow)
        time = np.minimum(np.where(time >= 0, time, UNDEFINED_TIME), LONGEST_TIME)
        return time * (1 + np.maximum(flow / self.most_flow - 1, 0) / SHORT_OF_LIMIT)

    def out_of_range(self, class_flow: Floats) -> Mask:
        """The (period, link) pairs on which the user's own time has no value at these flows."""
        if not self.own.any():
            return self.own
        flow = self.link_flow(class_flow)
        time = self._time_within_limits(class_flow, flow)
        return (flow > self.most_flow) | ~((time >= 0) & (time < LONGEST_TIME))

    def slope(self, class_flow: Floats) -> Floats:
        """The rise of each link's time with its own flow."""
        slope = self.network.delays.slope(self._flow_within_limits(class_flow))
        if self.rewritten is None:
            return slope
        jacobian, size = self.rewritten.jacobian(class_flow), slope.size
        by_class = [jacobian.diagonal(number * size) for number in range(self.shape[0])]
        own = np.reshape(by_class, self.shape) * class_mix(class_flow, self.pce)
        return np.where(self.rewritten.links, own.sum(axis=0), slope)

    def jacobian(self, class_flow: Floats) -> sparse.csr_array:
        """The rise of each (period, link)'s time with each (class, period, link)'s vehicles."""
        flow, rewritten = self._flow_within_limits(class_flow), self.rewritten
        slope = np.where(
            rewritten.links if rewritten else False, 0, self.network.delays.slope(flow)
        )
        jacobian = sparse.csr_array(sparse.kron(self.pce[None], sparse.diags_array(slope.ravel())))
        return jacobian + rewritten.jacobian(class_flow) if rewritten else jacobian

    def integral(self, class_flow: Floats) -> Floats:
        """The integral of each link's time, as all flows grow in step from the preload."""
        delays, preload = self.network.delays, self.network.preload
        flow, rewritten = self._flow_within_limits(class_flow), self.rewritten
        with np.errstate(invalid="ignore"):
            integral = delays.integral(flow) - delays.integral(preload)
        if rewritten is None or not np.isfinite(class_flow).all():
            return integral
        added = flow - preload
        mean = mean_along(lambda share: rewritten.time(share * class_flow, preload + share * added))
        return np.where(rewritten.links, added * mean, integral)

    def _flow_within_limits(self, class_flow: Floats) -> Floats:
        return np.minimum(self.link_flow(class_flow), self.most_flow)

    def _time_within_limits(self, class_flow: Floats, flow: Floats) -> Floats:
        flow = np.minimum(flow, self.most_flow)
        time = self.network.delays.time(flow)
        if self.rewritten:
            return np.where(self.rewritten.links, self.rewritten.time(class_flow, flow), time)
        return time
