"""The keys of a network scenario."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from pigou.data.errors import suggestion
from pigou.data.network.emissions import PRESETS
from pigou.data.units import KILOMETRES_AN_HOUR, SPEED_WORDS
from pigou.readers.schema import (
    DEFAULT_CLASS,
    Document,
    Id,
    Name,
    NonNegative,
    Positive,
    Section,
    TableSource,
    check_table,
    is_file,
    listed,
    one_or_section,
)


def _points(value: Any) -> Any:
    if not (isinstance(value, list) and any(isinstance(point, list) for point in value)):
        return check_table(value)
    if not all(isinstance(point, list) and len(point) == 2 for point in value):
        raise ValueError("each point is a pair, [amount, toll]")
    return value


def _formula(value: Any) -> Any:
    if not (isinstance(value, str) or callable(value)):
        raise ValueError("expected a formula in quotes, or a function")
    return value


def _speed_unit(word: str) -> str:
    if word.lower() not in SPEED_WORDS:
        raise ValueError(f"expected one of {', '.join(KILOMETRES_AN_HOUR)}")
    return SPEED_WORDS[word.lower()]


def _defaults(value: Any) -> Any:
    if not isinstance(value, dict) or is_file(value):
        return check_table(value)
    for each in value.values():
        for cell in each.values() if isinstance(each, dict) else [each]:
            if not isinstance(cell, int | float | str) or isinstance(cell, bool):
                raise ValueError("expected values by link type, such as primary.capacity = 1800")
    return value


def _distinct(names: list[str]) -> list[str]:
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"'{name}' appears twice")
    return names


def _tables_by_period(value: Any) -> Any:
    if isinstance(value, dict) and not is_file(value):
        return {period: check_table(each) for period, each in value.items()}
    return check_table(value)


Names = Annotated[list[Name], BeforeValidator(listed), AfterValidator(_distinct)]
Ids = Annotated[list[Id], BeforeValidator(listed)]
FactorByPeriod = Annotated[
    Annotated[Positive, Tag("#one")] | Annotated[dict[str, Positive], Tag("#section")],
    Discriminator(one_or_section),
]


class NetworkSection(Section):
    links: TableSource
    nodes: TableSource = None
    by_period: TableSource = None
    turns: TableSource = None
    u_turns: bool = True
    counts: TableSource = None
    crs: Annotated[Name, BeforeValidator(str)] | None = None
    delays: dict[
        Annotated[Name, BeforeValidator(str)], Annotated[Any, AfterValidator(_formula)]
    ] = Field(default_factory=dict)
    capacity_factor: FactorByPeriod = 1.0
    no_through_nodes: Ids = Field(default_factory=list)
    through_zones: bool | None = None
    zone_nodes: Literal["same_id", "all"] | None = None
    drop_unreachable: bool = False
    defaults: Annotated[Any, AfterValidator(_defaults)] = None
    ignore: Names = Field(default_factory=list)
    time_unit: Literal["s", "min", "h"] = "min"
    length_unit: Literal["m", "km", "ft", "mi"] = "km"
    speed_unit: Annotated[str, AfterValidator(_speed_unit)] | None = None
    toll_scale: Positive | None = None
    toll_factor: NonNegative | None = None
    distance_factor: NonNegative | None = None

    @property
    def has_turn_rules(self) -> bool:
        return self.turns is not None or not self.u_turns


class Elasticity(Section):
    form: Literal["linear", "exponential", "logit"]
    gamma: (
        Annotated[
            Annotated[Positive, Tag("#one")] | Annotated[list[list[float]], Tag("#list")],
            Discriminator(lambda value: "#list" if isinstance(value, list) else "#one"),
        ]
        | None
    ) = None
    slopes: TableSource = None
    scale: Positive | None = None
    other_cost: Annotated[Any, AfterValidator(_tables_by_period)] = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        logit = [each is not None for each in (self.scale, self.other_cost)]
        if self.form == "logit":
            if not all(logit) or self.gamma is not None or self.slopes is not None:
                raise ValueError("logit mode choice takes 'scale' and 'other_cost'")
        elif any(logit):
            raise ValueError("'scale' and 'other_cost' belong to the form 'logit'")
        elif self.form == "exponential":
            if not isinstance(self.gamma, float) or self.slopes is not None:
                raise ValueError("exponential demand takes one number, 'gamma'")
        elif (self.gamma is None) == (self.slopes is None):
            raise ValueError("linear demand takes either 'gamma' or 'slopes'")
        return self


class RouteChoiceSection(Section):
    scale: Annotated[float, Field(ge=1e-100, le=1e100, strict=True)]
    path_size: NonNegative = 0.0
    max_detour: NonNegative = 0.5
    max_paths: Annotated[int, Field(gt=0, le=1_000_000_000)] = 10
    toll_bias: NonNegative = 0.0


class Distribution(Section):
    distribution: Literal["uniform", "lognormal", "histogram"]
    of: Literal["value", "inverse"] = "value"
    low: Positive | None = None
    high: Positive | None = None
    median: Positive | None = None
    sigma: Positive | None = None
    bins: TableSource = None
    by_pair: TableSource = None

    @property
    def parameters(self) -> tuple[str, ...]:
        return {
            "uniform": ("low", "high"),
            "lognormal": ("low", "high", "median", "sigma"),
            "histogram": ("bins",),
        }[self.distribution]

    @model_validator(mode="after")
    def _its_own_parameters(self) -> Self:
        names = ("low", "high", "median", "sigma", "bins")
        if tuple(name for name in names if getattr(self, name) is not None) != self.parameters:
            raise ValueError(f"'{self.distribution}' takes: {', '.join(self.parameters)}")
        if self.low and self.high and self.low >= self.high:
            raise ValueError("'high' must be above 'low'")
        return self


class Emissions(Section):
    bands: TableSource = None
    curve: TableSource = None

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if (self.bands is None) == (self.curve is None):
            raise ValueError("give either 'bands' or 'curve'")
        return self


def _preset(name: str) -> str:
    if name not in PRESETS:
        raise ValueError(f"expected a built-in table ({', '.join(PRESETS)}) or a section")
    return name


EmissionSource = Annotated[
    Annotated[Emissions, Tag("#section")]
    | Annotated[Callable[..., Any], Tag("#function")]
    | Annotated[str, AfterValidator(_preset), Tag("#one")],
    Discriminator(lambda value: "#function" if callable(value) else one_or_section(value)),
]


class ClassSection(Section):
    name: Name = DEFAULT_CLASS
    demand: Annotated[Any, AfterValidator(_tables_by_period)]
    demand_factor: FactorByPeriod = 1.0
    pce: Positive = 1.0
    value_of_time: (
        Annotated[
            Annotated[Positive, Tag("#one")] | Annotated[Distribution, Tag("#section")],
            Discriminator(one_or_section),
        ]
        | None
    ) = None
    elasticity: Elasticity | None = None
    route_choice: RouteChoiceSection | None = None
    tolls: TableSource = None
    toll_share: NonNegative = 1.0
    uses: Names = Field(default_factory=list)
    banned_links: Ids = Field(default_factory=list)
    emissions: dict[Name, EmissionSource] = Field(default_factory=dict)


class Cordon(Section):
    name: Name | None = None
    nodes: Annotated[Ids, Field(min_length=1)]
    charge: NonNegative | None = None


class Area(Cordon):
    """It charges a trip once, where a cordon charges each entry."""


class Facility(Section):
    name: Name | None = None
    links: Annotated[Ids, Field(min_length=1)]
    tolls: TableSource = None
    per_km: NonNegative | None = None
    minimum: NonNegative = 0.0
    maximum: NonNegative | None = None

    @property
    def most(self) -> float:
        return float("inf") if self.maximum is None else self.maximum

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        if self.tolls is not None and self.model_fields_set & {"per_km", "minimum", "maximum"}:
            raise ValueError("give either 'tolls', or 'per_km' with any 'minimum' and 'maximum'")
        if self.most < self.minimum:
            raise ValueError("'maximum' is below 'minimum'")
        return self


FACILITY_KEYS = ("facilities", "area")
DESIGN_KEYS = ("cordon", "common_charge", "toll_unit", "min_toll", "max_toll", "bounds")
SEARCH_KEYS = ("objective", "emission_prices", "starts", "max_links")
FIRST_BEST = ("min_revenue", "min_max", "min_booths")
TARGET_KEYS = ("min_speed", "max_flow", "max_saturation", "targets")
RATIONING = ("target", "credits")
# The keys that each scheme uses, besides who pays, when and where.
SCHEME_KEYS = {
    "none": (),
    "fixed": ("tolls", "per_km", "cordon", *FACILITY_KEYS),
    "marginal": (),
    "attribute": ("attribute", "function", "final_slope", "label_limit", "tie_tolerance"),
    "target": (*DESIGN_KEYS, *TARGET_KEYS, *FACILITY_KEYS),
    "credits": ("tolls", "per_km", "cordon", "credits", "allocation", *FACILITY_KEYS),
    **dict.fromkeys(FIRST_BEST, (*DESIGN_KEYS, "optimality_gap")),
    "second_best": (*DESIGN_KEYS, *SEARCH_KEYS, *FACILITY_KEYS, "optimality_gap"),
}


class PricingSection(Section):
    scheme: Literal[
        "none",
        "fixed",
        "marginal",
        "attribute",
        "target",
        "credits",
        "min_revenue",
        "min_max",
        "min_booths",
        "second_best",
    ]
    classes: Names | None = None
    periods: Names | None = None
    links: Ids | None = None
    untolled_links: Ids = Field(default_factory=list)
    tolls: TableSource = None
    per_km: NonNegative | None = None
    cordon: Annotated[list[Cordon], BeforeValidator(listed)] | None = None
    facilities: Annotated[list[Facility], BeforeValidator(listed)] | None = None
    area: Annotated[list[Area], BeforeValidator(listed)] | None = None
    attribute: Name | None = None
    function: Annotated[Any, AfterValidator(_points)] = None
    final_slope: NonNegative = 0.0
    label_limit: Annotated[int, Field(gt=0, le=1_000_000_000)] = 2_000_000
    tie_tolerance: Annotated[float, Field(ge=1e-12, le=1e-2)] = 1e-7
    common_charge: bool = False
    toll_unit: Literal["vehicle", "pce"] | None = None
    min_toll: NonNegative = 0.0
    max_toll: NonNegative | None = None
    bounds: TableSource = None
    min_speed: Positive | None = None
    max_flow: NonNegative | None = None
    max_saturation: NonNegative | None = None
    targets: TableSource = None
    credits: NonNegative | None = None
    allocation: Annotated[
        Annotated[Literal["equal", "auction"], Tag("#one")]
        | Annotated[dict[str, NonNegative], Tag("#section")],
        Discriminator(one_or_section),
    ] = "equal"
    objective: Literal["welfare", "revenue"] = "welfare"
    emission_prices: dict[Name, NonNegative] = Field(default_factory=dict)
    starts: Annotated[int, Field(gt=0, le=10_000)] | None = None
    max_links: Annotated[int, Field(gt=0, le=10_000)] | None = None
    optimality_gap: Annotated[float, Field(gt=0, lt=1)] | None = None

    @model_validator(mode="after")
    def _something_to_charge(self) -> Self:
        if self.scheme == "fixed" and not self.model_fields_set & set(SCHEME_KEYS["fixed"]):
            raise ValueError(
                "the scheme 'fixed' needs 'tolls', 'per_km' or 'cordon'; or 'facilities' or 'area'"
            )
        if self.scheme == "attribute" and self.attribute is None:
            raise ValueError("the scheme 'attribute' needs 'attribute', such as 'length'")
        if self.scheme == "fixed" and any(each.charge is None for each in self.cordon or []):
            raise ValueError("the scheme 'fixed' needs a 'charge' for each cordon")
        if self.scheme != "second_best":
            if any(each.charge is None for each in self.used("area")):
                raise ValueError(f"the scheme '{self.scheme}' needs a 'charge' for each area")
            if any(each.tolls is None and each.per_km is None for each in self.used("facilities")):
                raise ValueError(
                    f"the scheme '{self.scheme}' needs 'tolls' or 'per_km' for each facility"
                )
        if self.max_toll is not None and self.max_toll < self.min_toll:
            raise ValueError("'max_toll' is below 'min_toll'")
        return self

    @model_validator(mode="after")
    def _something_to_ration(self) -> Self:
        if self.scheme == "target" and all(getattr(self, key) is None for key in TARGET_KEYS):
            raise ValueError(f"the scheme 'target' needs one of: {', '.join(TARGET_KEYS)}")
        if self.scheme == "credits" and self.credits is None:
            raise ValueError("the scheme 'credits' needs 'credits', the number that are issued")
        if self.scheme == "credits" and self.tolls is None and not (self.per_km or self.cordon):
            raise ValueError("the scheme 'credits' needs 'tolls', 'per_km' or 'cordon', in credits")
        if self.scheme == "credits" and any(each.charge is None for each in self.cordon or []):
            raise ValueError("the scheme 'credits' needs a 'charge' for each cordon, in credits")
        return self

    def used(self, key: str) -> list[Any]:
        """The sections under a key, if the scheme uses it."""
        return (getattr(self, key) or []) if key in SCHEME_KEYS[self.scheme] else []

    @property
    def unused_keys(self) -> list[str]:
        used = {
            "scheme",
            "classes",
            "periods",
            "links",
            "untolled_links",
            *SCHEME_KEYS[self.scheme],
        }
        return sorted(self.model_fields_set - used)


class NetworkScenario(Document):
    kind: Literal["network"] = "network"
    periods: Names = Field(default_factory=list, max_length=300)
    network: NetworkSection
    classes: Annotated[list[ClassSection], Field(min_length=1, max_length=1000)]
    pricing: PricingSection = PricingSection(scheme="none")

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        classes = _distinct([each.name for each in self.classes])
        uses: list[tuple[str, Any, list[str]]] = [
            ("pricing.classes", self.pricing.classes, classes),
            ("pricing.allocation", self.pricing.allocation, classes),
            ("pricing.periods", self.pricing.periods, self.periods),
            ("network.capacity_factor", self.network.capacity_factor, self.periods),
        ]
        for each in self.classes:
            if isinstance(each.demand, dict):
                uses.append((f"classes.{each.name}.demand", each.demand, self.periods))
            uses.append((f"classes.{each.name}.demand_factor", each.demand_factor, self.periods))
            if each.elasticity and isinstance(costs := each.elasticity.other_cost, dict):
                uses.append((f"classes.{each.name}.elasticity.other_cost", costs, self.periods))
        faults = [
            f"'{key}' names '{name}', which the scenario does not define{suggestion(name, known)}"
            for key, names, known in uses
            if isinstance(names, list | dict)
            for name in names
            if name not in known
        ]
        if faults:
            raise ValueError("\n".join(faults))
        return self
