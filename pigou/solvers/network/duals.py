"""The duals of a model's own balances, which follow from an equilibrium's costs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from pigou.data.arrays import Floats
from pigou.data.network.flows import Flows, ShadowPrices
from pigou.models.components import made
from pigou.results.network.certificate import certify
from pigou.routing.choice import RouteChoice
from pigou.routing.markets import layer_costs
from pigou.routing.shortest_paths import NegativeCycleError, Router
from pigou.solvers.network.link_workspace import LinkWorkspace
from pigou.solvers.network.path_workspace import PathWorkspace
from pigou.solvers.network.workspace import Workspace


def load_balance_duals(
    work: Workspace, flows: Flows, shadow: ShadowPrices | None, gradient: Floats | None, unit: float
) -> None:
    """`gradient` is the edits', by class flow and link flow. For `unit`, see `SideConstraints`."""
    problem, model, keys = work.problem, work.model, work.keys
    class_flow = np.maximum(flows.class_flow, 0)
    by_link = np.zeros(problem.shape[1:])
    if shadow is None or shadow.keeps_potential:
        time, alike = problem.link_time(class_flow), problem.toll_program == "convex"
        by_link = time * (alike | ~problem.optimised)
        if problem.optimised.any():
            weighted = np.einsum("k,kpl->pl", problem.class_weight, class_flow) * problem.optimised
            caused = (weighted.ravel() @ problem.times.jacobian(class_flow)).reshape(problem.shape)
            by_link = by_link + caused[0] / problem.pce[0]
    if gradient is not None:
        by_link = by_link + gradient[class_flow.size :][: by_link.size].reshape(by_link.shape)
    _load(work, "link_balance", keys.links.values(), unit * by_link)
    if made(model, "class_balance") is None:
        return

    choice = RouteChoice(problem, class_flow, shadow.link if shadow else 0.0)
    weight = unit * problem.class_weight
    _load(
        work, "class_balance", keys.class_links.values(), weight[:, None, None] * choice.link_cost
    )
    if problem.has_logit_routes:
        # A path balance prices one more trip, and what the entropy's own slope adds.
        least = certify(problem, flows, shadow).least_cost
        spread = [each.route_choice and 1 / each.route_choice.scale for each in problem.classes]
        of_class = problem.demand.vehicle_class
        dual = weight[of_class] * (least + np.nan_to_num(np.array(spread, dtype=float))[of_class])
        _load(work, "path_balance", keys.markets, dual)
    elif isinstance(work, PathWorkspace):
        paths = work.read_paths(flows.trips)
        cost, main = choice.path_costs(paths), paths.first_path[:-1]
        dearer = (cost[main] - np.minimum.reduceat(cost, main)) * (paths.share[main] < 1e-12)
        _load(work, "main_path", keys.markets, -weight[problem.demand.vehicle_class] * dearer)
    elif isinstance(work, LinkWorkspace):
        _load_node_costs(work, layer_costs(problem, choice.link_cost), weight)


def _load(work: Workspace, name: str, keys: Iterable[Any], duals: Floats) -> None:
    rows = getattr(work.model, name)
    pairs = zip(keys, duals.ravel().tolist(), strict=True)
    work.model.dual.update((rows[key], dual) for key, dual in pairs if key in rows)


def _load_node_costs(work: LinkWorkspace, costs: Floats, weight: Floats) -> None:
    problem, graph, keys = work.problem, work.problem.network.graph, work.keys
    try:
        routers = [Router(graph, each) for each in costs]
    except NegativeCycleError:
        return
    for origin in work.origins:
        trees = routers[problem.layer[origin.markets[0]]].trees(np.array([origin.source]))
        zone, _, *layer = keys.markets[origin.markets[0]]
        nodes = np.unique(graph.head[list(origin.arcs)])
        rows = [(zone, keys.vertex_ids[node], *layer) for node in nodes]
        _load(work, "conservation", rows, weight[origin.vehicle_class] * trees.distance[0, nodes])
