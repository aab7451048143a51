"""Turns the pricing section and the toll tables into a toll for each class, period and link."""

from typing import Any

import numpy as np

from pigou.data.arrays import Floats, Mask
from pigou.data.network.problem import NetworkProblem
from pigou.data.network.roads import Network
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import Cordon


def read_pricing(
    reading: Reading, network: Network, own_toll: Floats, virtual_toll: Floats
) -> tuple[Floats, Floats, Mask]:
    """The tolls that stand whatever the scheme, the scheme's fixed tolls, and its scope.

    `virtual_toll` is that of the facilities and areas.
    """
    pricing, classes = reading.settings.pricing, reading.settings.classes
    standing = own_toll.copy()
    for number, each in enumerate(classes):
        key = f"classes.{each.name}.tolls"
        standing[number] += _toll_table(reading, network, each.tolls, key)[number]
    if pricing.unused_keys:
        unused = " and ".join(f"'pricing.{key}'" for key in pricing.unused_keys)
        reading.findings.note(f"the scheme '{pricing.scheme}' does not use {unused}")
    scope = _scope(reading, network)
    if pricing.scheme == "fixed":
        charges = np.where(scope, fixed_charges(reading, network), 0.0) + virtual_toll
    else:
        standing, charges = standing + virtual_toll, np.zeros(scope.shape)
    share = np.array([each.toll_share for each in classes])[:, None, None]
    return share * standing, share * charges, scope


def check_subsidies(reading: Reading, problem: NetworkProblem) -> None:
    """Path searches need costs that are not negative, and some need tolls that are not."""
    network, subsidised = problem.network, (problem.fixed_toll < 0) & ~problem.banned
    if not subsidised.any() or reading.findings.faults:
        return
    cost = network.delays.time(network.preload) + problem.fixed_cost
    apart = np.array([each.distributed for each in problem.classes])[:, None, None]
    for bad, cause in (
        (subsidised & apart, "cannot go with a distributed value of time"),
        (subsidised & ~apart & (cost <= 0), "leaves the link no positive cost"),
    ):
        reading.findings.faults_of_a_kind(
            (
                f"{network.table.source}, row {network.table.frame.index[link]}: the negative toll "
                f"of {problem.fixed_toll[number, period, link]:g} on link {network.link_ids[link]} "
                f"for class '{problem.classes[number].name}' {cause}"
                for number, period, link in np.argwhere(bad)
            ),
            int(bad.sum()),
        )


def payers(reading: Reading) -> Mask:
    """The classes and periods that pay under the scheme."""
    pricing = reading.settings.pricing

    def among(names: list[str], chosen: list[str] | None) -> Mask:
        return np.array([chosen is None or name in chosen for name in names])

    who = among([each.name for each in reading.settings.classes], pricing.classes)
    when = among(reading.periods or [""], pricing.periods)
    return who[:, None] & when


def _scope(reading: Reading, network: Network) -> Mask:
    """Who pays under the scheme, when and where."""
    pricing, where = reading.settings.pricing, np.ones(len(network.link_ids), dtype=bool)
    if pricing.links is not None:
        where = reading.chosen(pricing.links, network.link_ids, "pricing.links", "a link")
    where &= ~network.connector
    key = "pricing.untolled_links"
    where &= ~reading.chosen(pricing.untolled_links, network.link_ids, key, "a link")
    if pricing.scheme in ("marginal", "attribute") and where[~network.connector].all():
        # The time of a turn is part of the trip's, and an edit may make it rise with flow.
        where |= network.virtual
    return payers(reading)[..., None] & where


def fixed_charges(reading: Reading, network: Network) -> Floats:
    pricing = reading.settings.pricing
    charge = _toll_table(reading, network, pricing.tolls, "pricing.tolls")
    if pricing.per_km:
        if "length" not in network.columns:
            reading.fault("pricing.per_km", "the links have no column 'length'")
        charge += pricing.per_km * network.kilometres
    for cordon in pricing.cordon or []:
        charge += (cordon.charge or 0.0) * entering_links(reading, network, cordon)
    return charge


def entering_links(reading: Reading, network: Network, cordon: Cordon) -> Mask:
    inside = reading.chosen(cordon.nodes, network.node_ids, "pricing.cordon", "a node")
    entering = inside[network.to_node] & ~inside[network.from_node] & ~network.connector
    if inside.any() and not entering.any():
        reading.fault("pricing.cordon", "no link enters this cordon")
    return entering


def _toll_table(reading: Reading, network: Network, source: Any, key: str) -> Floats:
    """A table of tolls. Without a class or period column, a row holds for them all."""
    names = [each.name for each in reading.settings.classes]
    toll = np.zeros((len(names), reading.period_count, len(network.link_ids)))
    table = reading.columns(source, key, ("link_id", "toll"))
    if table is None:
        return toll
    everyone = np.zeros(len(table), dtype=int)
    who = reading.named(table, "class", names, "classes") if "class" in table else everyone
    when = reading.period_of(table) if "period" in table else everyone
    where = table.positions("link_id", network.link_ids, "a link")
    table.reject_repeats("link_id", "link, period and class", who, when, where)
    toll[who, when, where] = table.numbers("toll", signed=True)
    if "class" not in table:
        toll[:] = toll[:1]
    if "period" not in table:
        toll[:] = toll[:, :1]
    return toll
