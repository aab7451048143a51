"""How fast nonlinear edits raise the cost of a link or a variable as it grows."""

import numpy as np

from pigou.data.arrays import Floats, ratio
from pigou.solvers.edits.side_constraints import SideConstraints, Tangent

# A chord counts for this much less after each search.
FADING = 0.5
# A swing goes back by at least this share of the step before.
SWING = 0.3
# A chord may double a slope over no less than this share of a variable's size.
SHARPEST = 1e-3


class Curvature:
    """`weights` are the objective's and the rows' in the Lagrangian."""

    def __init__(self, side: SideConstraints) -> None:
        self.side = side
        self.flows, self.links = int(np.prod(side.problem.shape)), side.problem.times.most_flow.size
        self.local, self.chord, self.last_step = np.zeros((3, side.functions.shape[1]))

    def bends(self) -> tuple[Floats, Floats]:
        """By column of `SideConstraints.by_vehicle`, and by link flow."""
        bend, side, end = np.maximum(self.local, self.chord), self.side, self.flows + self.links
        parts = bend[: self.flows], bend[end : end + len(side.markets)], bend[side.first_own :]
        return np.concatenate(parts), bend[self.flows : end].reshape(side.problem.shape[1:])

    def measure(self, tangent: Tangent, weights: Floats) -> None:
        """Bound the Hessian by one that is separate for each link (Gershgorin)."""
        flows, links, pce = self.flows, self.links, self.side.problem.pce[:, None]
        size = np.where(tangent.size > 0, tangent.size, 1)
        hessian = self.side.functions.hessian(tangent.x, size, weights)
        own = hessian.diagonal()
        bend = abs(hessian) @ size / size - np.abs(own) + np.maximum(own, 0)
        # A class flow and its link's flow move as one, so their joint term keeps its sign.
        starts = range(0, flows, links)
        joint = np.array([hessian.diagonal(flows - each)[each : each + links] for each in starts])
        by_link = size[flows : flows + links] / size[:flows].reshape(joint.shape)
        bend[:flows] -= np.abs(joint * by_link).ravel()
        bend[flows : flows + links] -= np.abs(joint / by_link).sum(axis=0)
        bend[flows : flows + links] += np.maximum(2 * joint / pce, 0).max(axis=0)
        self.local, self.chord = np.maximum(bend, 0), FADING * self.chord

    def watch(self, former: Tangent, tangent: Tangent, weights: Floats) -> None:
        """A variable that swings across a sharp corner needs the curvature of the whole swing."""
        step = tangent.x - former.x
        rise = weights @ tangent.jacobian - weights @ former.jacobian
        most = ratio(np.abs(weights) @ abs(tangent.jacobian), SHARPEST * tangent.size, np.inf)
        chord = np.minimum(np.nan_to_num(ratio(rise, step, 0), posinf=0), most)
        swings = (step * self.last_step < 0) & (np.abs(step) > SWING * np.abs(self.last_step))
        self.chord = np.maximum(self.chord, np.where(swings, chord, 0))
        self.last_step = np.where(step, step, self.last_step)
