"""Follows the parameters of a bottleneck's model that may be changed between solves."""

from dataclasses import replace

import numpy as np

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.solvers.edits.baseline import Attachment
from pigou.solvers.edits.parameters import parameter
from pigou.solvers.edits.standing import refuse_changed_data


def with_parameters(work: Attachment) -> BottleneckProblem:
    """The workspace's problem, or a new one if the model has another demand or capacity."""
    refuse_changed_data(work, "demand", "capacity")
    problem, own = work.problem, work.baseline.components
    names = {at: each.name for at, each in enumerate(problem.groups)}
    demand = parameter(own["demand"], names, problem.demand, above=0)
    (capacity,) = parameter(own["capacity"], {0: None}, np.array([problem.capacity]), above=0)
    if capacity == problem.capacity and (demand == problem.demand).all():
        return problem
    groups = (
        replace(each, demand=new) for each, new in zip(problem.groups, demand.tolist(), strict=True)
    )
    return replace(problem, capacity=float(capacity), groups=tuple(groups), scenario=None)
