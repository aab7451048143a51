"""The keys of a corridor scenario."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from pigou.readers.schema import (
    Document,
    NonNegative,
    Positive,
    Section,
    TableSource,
    listed,
    one_or_section,
)

MOST_GROUPS = 5000
Count = Annotated[int, Field(gt=0, le=MOST_GROUPS)]


class Distribution(Section):
    distribution: Literal["uniform", "normal", "lognormal"]
    low: NonNegative | None = None
    high: Positive | None = None
    mean: Positive | None = None
    variance: Positive | None = None
    share_at_high: Annotated[float, Field(ge=0, lt=1)] = 0.0
    levels: Count | None = None

    @model_validator(mode="after")
    def _its_own_parameters(self) -> Self:
        own = ("low", "high") if self.distribution == "uniform" else ("mean", "variance")
        given = (
            name for name in ("low", "high", "mean", "variance") if getattr(self, name) is not None
        )
        if tuple(given) != own or (self.share_at_high and self.high is None):
            raise ValueError(f"'{self.distribution}' takes: {', '.join(own)}")
        if self.low and self.high and self.low >= self.high:
            raise ValueError("'high' must be above 'low'")
        return self


Drawn = Annotated[
    Annotated[Positive, Tag("#one")] | Annotated[Distribution, Tag("#section")],
    Discriminator(one_or_section),
]


class Population(Section):
    """Groups to be drawn at random (`count`), or laid on a grid of quantiles (`levels`)."""

    count: Count | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    total_demand: Positive | None = None
    demand: Drawn | None = None
    value_of_time: Drawn
    early_ratio: Drawn
    late_ratio: Drawn | None = None
    late_to_early: Drawn | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for one, other in (("total_demand", "demand"), ("late_ratio", "late_to_early")):
            if (getattr(self, one) is None) == (getattr(self, other) is None):
                raise ValueError(f"give either '{one}' or '{other}'")
        distributions = [each for _, each in self if isinstance(each, Distribution)]
        if any((each.levels is None) == (self.count is None) for each in distributions):
            raise ValueError("give either 'count', or 'levels' for every distribution")
        if self.count is None and self.total_demand is None:
            raise ValueError("groups on a grid of levels share a 'total_demand'")
        return self


class Pricing(Section):
    scheme: Literal["none", "congestion", "environmental"]
    toll_value_of_time: Annotated[list[NonNegative], BeforeValidator(listed)] | None = None


class CorridorScenario(Document):
    kind: Literal["corridor"]
    kappa: Annotated[float, Field(ge=1, le=20, strict=True)]
    desired_arrival: Annotated[float, Field(strict=True)] = 8.0
    roads: TableSource
    groups: Annotated[
        Annotated[TableSource, Tag("#one")] | Annotated[Population, Tag("#section")],
        Discriminator(one_or_section),
    ]
    pollutants: TableSource = None
    chords: Annotated[int, Field(gt=0, le=1000)] | None = None
    pricing: Pricing = Pricing(scheme="none")
