"""Searches for paths whose cost does not sum along their links, one origin at a time."""

from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Ints
from pigou.data.errors import SolverError
from pigou.data.network.attribute_toll import Curve
from pigou.data.network.flows import PathSet
from pigou.data.network.problem import NetworkProblem
from pigou.routing import best_labels, simple_paths
from pigou.routing.labels import Criteria, Labels, set_labels, trace_labels
from pigou.routing.search_tools import Star
from pigou.routing.shortest_paths import CYCLE_TOLERANCE, NegativeCycleError, potentials

NO_TOLL = Curve(np.zeros(1), np.zeros(1))
# For the search by toll, where no setting applies. A label takes 48 bytes.
MOST_LABELS = 50_000_000


class LayerSearch:
    """The search for one class in one period. It is given costs by link, and keeps them by arc."""

    def __init__(
        self, problem: NetworkProblem, layer: tuple[int, int], cost: Floats, amount: Floats | None
    ) -> None:
        self.problem = problem
        vehicles, attribute_toll = problem.classes[layer[0]], problem.attribute_toll
        self.graph = graph = problem.network.graph
        self.star = Star.of(graph)
        self.cost = graph.costs(np.where(problem.banned[layer], np.inf, cost))
        self.charge, self.criteria = np.zeros(len(self.cost)), Criteria(0.0, 0.0)
        self.curve, self.weight = NO_TOLL, vehicles.time_per_toll
        self.distributions = problem.distributions if vehicles.distributed else None
        self.limit = attribute_toll.label_limit if attribute_toll else MOST_LABELS
        if self.distributions:
            self.charge, self.criteria = (
                graph.costs(problem.fixed_toll[layer]),
                Criteria(*self.distributions.support),
            )
        elif attribute_toll and amount is not None and attribute_toll.pays[layer]:
            self.charge = graph.costs(amount)
            if attribute_toll.curve and self.weight:
                self.curve, slopes = attribute_toll.curve, self.weight * attribute_toll.curve.slopes
                self.criteria = Criteria(float(slopes.min()), float(slopes.max()))
        lowest = self.cost + self.criteria.low * self.charge
        # A cycle that costs nothing but for rounding would make labels without end.
        lowest = np.where(lowest < 0, lowest + 100 * CYCLE_TOLERANCE * lowest.min(), lowest)
        self.watched: Ints | None = None  # vertices on the negative cycles, if there are any
        try:
            potentials(graph, lowest)
            self.height = potentials(graph, self.cost + self.criteria.low * self.charge)
        except NegativeCycleError:
            self.watched = simple_paths.on_every_cycle(graph, lowest)

    def best(self, markets: slice, least: Floats, with_paths: bool = True) -> PathSet:
        """The best paths of one origin's markets. Fills in their part of `least`."""
        if self.watched is not None:
            return self.graph.as_links(self._best_without_loops(markets, least, self.watched))
        return self.pick(self.labels(markets, self.criteria), markets, least, with_paths)

    def _best_without_loops(self, markets: slice, least: Floats, watched: Ints) -> PathSet:
        """Paths of arcs. If the search gives up, `least` is only a lower bound."""
        graph, source, walks = self.graph, self.source(markets), None
        given = self.charge, source, self.criteria
        while len(watched) <= simple_paths.MOST_WATCHED:
            bits = simple_paths.watching(graph, source, watched)
            labels = Labels(*simple_paths.label_walks(self.star, self.cost, *given, bits))
            if not len(labels.table):
                break
            walks = _traced(labels, *self._choose(labels, markets, least))
            if not len(again := simple_paths.repeated(graph, walks)):
                return walks
            watched = np.append(watched, again[: 1 + len(watched) // 2])
        if walks is None:
            # No path collects more than every subsidy once.
            level, cost = np.zeros(graph.size), np.maximum(self.cost, 0)
            found = set_labels(
                self.star, cost, self.charge, level, source, self.criteria, MOST_LABELS
            )
            labels = Labels(*found)
            walks = _traced(labels, *self._choose(labels, markets, least))
            least[markets] += np.minimum(self.cost, 0).sum() * (self.ends(markets) >= 0)
        return simple_paths.without_loops(graph, walks)

    def eligible(self, markets: slice, tie: float, slack: float) -> PathSet:
        """The paths that no other beats on cost, by more than `tie`, with no more of the charge."""
        labels = self.labels(markets, Criteria(0.0, np.inf, tie, slack))
        return self.graph.as_links(_traced(labels, *best_labels.every(labels, self.ends(markets))))

    def pick(self, labels: Labels, markets: slice, least: Floats, with_paths: bool) -> Any:
        chosen = self._choose(labels, markets, least)
        return self.graph.as_links(_traced(labels, *chosen)) if with_paths else None

    def _choose(self, labels: Labels, markets: slice, least: Floats) -> tuple[Ints, Ints, Floats]:
        ends = self.ends(markets)
        if self.distributions:
            distributions = self.distributions.part(markets)
            return best_labels.efficient(labels, ends, distributions, least[markets])
        return best_labels.cheapest(labels, ends, self.curve, self.weight, least[markets])

    def source(self, markets: slice) -> int:
        return int(self.graph.departure[self.problem.demand.origin[markets.start]])

    def ends(self, markets: slice) -> Ints:
        origin, destination = self.problem.demand.origin, self.problem.demand.destination
        return np.where(origin[markets] == destination[markets], -1, destination[markets])

    def labels(self, markets: slice, criteria: Criteria) -> Labels:
        source = self.source(markets)
        labels = Labels(
            *set_labels(
                self.star, self.cost, self.charge, self.height, source, criteria, self.limit
            )
        )
        if not len(labels.table):
            zone = self.problem.network.zone_ids[self.problem.demand.origin[markets.start]]
            raise SolverError(
                f"the search for paths from zone {zone} passed its limit of {self.limit:,} labels"
                + ("; raise 'pricing.label_limit' to go on" if self.problem.attribute_toll else "")
            )
        return labels


def _traced(labels: Labels, first_path: Ints, chosen: Ints, share: Floats) -> PathSet:
    first_link, links = trace_labels(labels.table, chosen)
    return PathSet(first_path, first_link, links, share)
