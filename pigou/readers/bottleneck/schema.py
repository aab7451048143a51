"""The keys of a bottleneck scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pigou.readers.schema import Document, NonNegative, Positive, Section, TableSource


class PricingSection(Section):
    scheme: Literal["none", "marginal", "steps"]
    steps: Annotated[int, Field(gt=0, le=200, strict=True)] | None = None
    objective: Literal["revenue", "welfare", "queue"] = "revenue"
    compare: bool = True
    per_group: bool = True
    step_cost: NonNegative = 0.0
    max_toll: Positive | None = None
    clock_interval: Positive | None = None
    coin: Positive | None = None
    shortest_step: Positive | None = None

    @model_validator(mode="after")
    def _some_steps(self) -> Self:
        if self.scheme == "steps" and not (self.steps or self.step_cost):
            raise ValueError("the scheme 'steps' needs 'steps', or a 'step_cost' to choose them by")
        return self


class BottleneckScenario(Document):
    kind: Literal["bottleneck"]
    capacity: Positive
    groups: TableSource
    convention: Literal["consistent", "paper"] = "consistent"
    pricing: PricingSection = PricingSection(scheme="none")
