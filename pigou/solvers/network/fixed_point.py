"""Updates a diagonalised model's frozen parameters between solves."""

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows
from pigou.solvers.network.workspace import Workspace

MEMORY = 8
# While answers miss by this share, older ones lie on other pieces of the map and mislead.
FAR = 0.05


class FixedPoint:
    """Freezes the model at a mix of recent answers, chosen by Anderson's acceleration."""

    def __init__(self, work: Workspace) -> None:
        self.work = work
        self.answers: list[Flows] = []
        self.misses: list[Floats] = []
        first, problem = work.read_flows(), work.problem
        # Time for a unit of flow, to compare the two.
        time = problem.link_time(0 * first.class_flow).sum() or 1.0
        self.rise = time / (problem.link_flow(first.class_flow).sum() or 1.0)
        self._freeze(first)

    def update(self, answer: Flows) -> None:
        if self.work.problem.program != "none":
            # Only the integrals' starts are frozen, and the answer is the best place for them.
            return self._freeze(answer)
        miss = self._signature(answer) - self._signature(self.frozen)
        size, far = np.linalg.norm(miss), FAR * np.linalg.norm(self._signature(answer))
        if self.misses and size > 2 * np.linalg.norm(self.misses[-1]):
            self.forget()
        elif size > far:
            self.answers, self.misses = self.answers[-1:], self.misses[-1:]
        self.answers = [*self.answers[-MEMORY:], answer]
        self.misses = [*self.misses[-MEMORY:], miss]
        differences = np.diff(self.misses, axis=0).T
        steps = np.linalg.lstsq(differences, miss, rcond=1e-10)[0]
        weights = np.diff(np.concatenate([[0], steps, [1]]))
        class_flow = np.tensordot(weights, [each.class_flow for each in self.answers], 1)
        trips = weights @ [each.trips for each in self.answers]
        self._freeze(Flows(np.maximum(class_flow, 0), np.maximum(trips, 0)))

    def forget(self) -> None:
        self.answers, self.misses = [], []

    def _freeze(self, flows: Flows) -> None:
        self.frozen = flows
        self.work.freeze(flows)

    def _signature(self, flows: Flows) -> Floats:
        """What the frozen parameters depend on. Class flows themselves need not be unique."""
        problem = self.work.problem
        parts = [problem.link_flow(flows.class_flow).ravel(), flows.trips]
        if problem.times.interact:
            parts.append(problem.link_time(flows.class_flow).ravel() / self.rise)
        if problem.toll_program == "none":
            value = problem.charged_value(flows.class_flow)
            parts.append(value.ravel() / np.max(problem.money_per_time / problem.pce))
        return np.concatenate(parts)
