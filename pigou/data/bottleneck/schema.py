"""The keys of a bottleneck scenario."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from pigou.data.scenario import Document, NonNegative, Positive, Section, TableSource

# With a step cost and no `steps`, up to this many are tried.
MOST_STEPS = 50


class Pricing(Section):
    scheme: Literal["none", "marginal", "steps"]
    steps: Annotated[int, Field(gt=0, le=200, strict=True)] | None = None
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

    @property
    def most_steps(self) -> int:
        return self.steps or MOST_STEPS

    @property
    def on_the_clock(self) -> bool:
        return bool(self.clock_interval or self.coin or self.shortest_step)


class BottleneckScenario(Document):
    kind: Literal["bottleneck"]
    capacity: Positive
    groups: TableSource
    convention: Literal["consistent", "paper"] = "consistent"
    pricing: Pricing = Pricing(scheme="none")
