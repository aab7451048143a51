"""Reads the speeds and flows that tolls are to hold."""

import numpy as np
from scipy import sparse

from pigou.data.arrays import Floats, Ints, Mask
from pigou.data.network.rationing import Targets
from pigou.data.network.roads import Network
from pigou.readers.network.charges import read_charges
from pigou.readers.network.reading import Reading

# Each kind of target, with the value that asks for nothing.
KINDS = {"min_speed": 0.0, "max_flow": np.inf, "max_saturation": np.inf}


def read_targets(reading: Reading, network: Network, scope: Mask) -> Targets | None:
    pricing, faults = reading.settings.pricing, len(reading.findings.faults)
    if pricing.cordon:
        reading.fault("pricing.cordon", "targets are set on links; list them in 'pricing.links'")
    goals, listed = _goals(reading, network, np.asarray(scope.any(axis=0)))
    if len(reading.findings.faults) > faults:
        return None
    if pricing.targets is not None and pricing.links is None:
        scope = scope & listed
    charges = read_charges(reading, network, scope)
    if not len(charges):
        return None
    if not charges.multiple.any():
        reading.fault("pricing", "no class is left to pay: each has a 'toll_share' of 0")
    booths = charges.booths.tocoo()
    held_by, place = booths.row[booths.data != 0], booths.col[booths.data != 0]
    period, link = np.divmod(place, len(network.link_ids))
    goals = {name: values[period, link] for name, values in goals.items()}
    _check_links(reading, network, period, link, goals)
    pce = np.array([each.pce for each in reading.settings.classes])
    on_link = sparse.eye_array(booths.shape[1], format="csr")[place]
    return Targets(
        levy=charges.levy,
        lower=charges.lower,
        upper=charges.upper,
        load=sparse.csr_array(sparse.kron(pce[None], on_link, "csr")),
        held_by=held_by,
        paid=charges.multiple / pce,
        charge_keys=charges.keys(bool(reading.periods)),
        period=period,
        link=link,
        **goals,
    )


def _goals(reading: Reading, network: Network, tolled: Mask) -> tuple[dict[str, Floats], Mask]:
    """Each kind's value by (period, link), and which links the table lists."""
    pricing, listed = reading.settings.pricing, np.zeros(len(network.link_ids), dtype=bool)
    goals = {
        name: np.full(tolled.shape, none if (given := getattr(pricing, name)) is None else given)
        for name, none in KINDS.items()
    }
    table = reading.columns(pricing.targets, "pricing.targets", ("link_id",))
    if table is None:
        return goals, listed
    table.allow_only("link_id", "period", *KINDS)
    link = table.positions("link_id", network.link_ids, "a link")
    period = reading.period_of(table) if "period" in table else np.zeros(len(table), dtype=int)
    table.reject_repeats("link_id", "link and period", link, period)
    known, listed[link] = (link >= 0) & (period >= 0), True
    charged = tolled[period, link] if "period" in table else tolled[:, link].any(axis=0)
    table.reject(known & ~charged, "link_id", "the scheme does not toll link {} then, or at all")
    empty = np.ones(len(table), dtype=bool)
    for name, goal in goals.items():
        values = table.numbers(name, np.nan)
        given = known & ~np.isnan(values)
        goal[period[given] if "period" in table else slice(None), link[given]] = values[given]
        empty &= table.blank(name) & (getattr(pricing, name) is None)
    table.reject(empty, "link_id", f"link {{}} has none of: {', '.join(KINDS)}")
    return goals, listed


def _check_links(
    reading: Reading, network: Network, period: Ints, link: Ints, goals: dict[str, Floats]
) -> None:
    table = network.table
    capacity = network.delays.parameters["capacity"][period, link]
    for lacking, column, goal in (
        ((goals["min_speed"] > 0) & ~(network.length[link] > 0), "length", "min_speed"),
        (np.isfinite(goals["max_saturation"]) & ~(capacity > 0), "capacity", "max_saturation"),
    ):
        rows = np.unique(link[lacking])
        reading.findings.faults_of_a_kind(
            (
                f"{table.source}, row {table.frame.index[row]}: "
                f"link {network.link_ids[row]} has no {column}, which '{goal}' needs"
                for row in rows
            ),
            len(rows),
        )
