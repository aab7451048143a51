"""Finds traffic that runs through a zone, as if its connectors were roads."""

from collections.abc import Iterator

import numpy as np

from pigou.data.arrays import Floats, sums
from pigou.data.network.problem import NetworkProblem

# Less than this share of all trips is rounding.
LEAST_SHARE = 1e-6


def crossed_zones(problem: NetworkProblem, class_flow: Floats, trips: Floats) -> Iterator[str]:
    """A warning, unless the scenario says that paths may cross zones."""
    network, demand = problem.network.roads, problem.demand
    if network.through_zones is not None:
        return
    count, leaves = len(network.node_ids), demand.origin != demand.destination
    entering = sums(network.to_node, class_flow.sum(axis=(0, 1))[network.real], count)
    passing = entering - sums(demand.destination[leaves], trips[leaves], count)
    zones = demand.zones[network.through[demand.zones]]
    zones = zones[passing[zones] > LEAST_SHARE * trips.sum()]
    if len(zones):
        busiest = zones[np.argmax(passing[zones])]
        yield (
            f"warning: paths run through {len(zones):,} zone(s), most of all zone "
            f"{network.zone_ids[busiest]} ({passing[busiest]:,.6g} vehicles); "
            "'network.through_zones = false' forbids that, and 'true' accepts it"
        )
