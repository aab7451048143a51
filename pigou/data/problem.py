"""Any kind of problem."""

from typing import TypeAlias

from pigou.data.bottleneck.problem import BottleneckProblem
from pigou.data.corridor.problem import CorridorProblem
from pigou.data.network.problem import NetworkProblem

Problem: TypeAlias = NetworkProblem | CorridorProblem | BottleneckProblem
