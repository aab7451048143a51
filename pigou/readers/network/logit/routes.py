"""Reads a class's logit route choice."""

from pigou.data.network.logit.routes import LogitRoutes
from pigou.data.network.roads import Network
from pigou.readers.network.reading import Reading
from pigou.readers.network.schema import FIRST_BEST, ClassSection, Distribution


def read_route_choice(
    reading: Reading, network: Network, section: ClassSection
) -> LogitRoutes | None:
    if (given := section.route_choice) is None:
        return None
    key, pricing = f"classes.{section.name}.route_choice", reading.settings.pricing
    for name in ("path_size", "max_detour", "max_paths"):
        if name not in given.model_fields_set:
            reading.default(f"{key}.{name}", f"{getattr(given, name):g}")
    if given.path_size and not network.length.any():
        reading.fault(f"{key}.path_size", "path sizes need the links' 'length'")
    if isinstance(section.value_of_time, Distribution):
        reading.fault(
            key, "logit needs a single 'value_of_time'; split the distribution into classes"
        )
    if pricing.scheme in (*FIRST_BEST, "attribute"):
        reading.fault(
            key,
            f"the scheme '{pricing.scheme}' is for drivers who take their cheapest paths; "
            "use 'fixed', 'marginal' or 'second_best'",
        )
    if given.toll_bias and pricing.scheme in ("target", "credits"):
        reading.fault(
            f"{key}.toll_bias",
            f"a bias makes the least toll turn many drivers away, so under the scheme "
            f"'{pricing.scheme}' no price may fit; leave it out, or charge the tolls as 'fixed'",
        )
    if section.elasticity and (section.elasticity.scale or 0) > given.scale:
        reading.findings.note(
            f"warning: class '{section.name}' has a larger scale for its mode than for its route, "
            "which no nested choice by utility gives"
        )
    scale = given.scale * network.hours_per_unit
    return LogitRoutes(scale, given.path_size, given.max_detour, given.max_paths, given.toll_bias)
