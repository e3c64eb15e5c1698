"""campaign.toml: what to record, and the steps that this comes to."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, field_validator

from ..core.store.text import Table, parse_toml
from ..core.units import Frequency, format_time
from ..drivers.device import Duration

FORMAT_VERSION = 1

Count = Annotated[int, Field(ge=1, strict=True)]


@dataclass(frozen=True)
class Step:
    dt: float
    pairs: int


class Campaign(Table):
    rig: str = Field("rig.toml", min_length=1)  # counted from the campaign file
    dt: tuple[Duration, ...]
    pairs: Count  # at each Δt
    rate: Annotated[Frequency, Field(gt=0)]  # pairs a second
    block: Count | None = None  # pairs before moving on to the next Δt; all of them if absent

    @field_validator("dt", mode="before")
    @classmethod
    def _one_or_many(cls, values: Any) -> Any:
        return values if isinstance(values, list | tuple) else [values]

    @field_validator("dt")
    @classmethod
    def _each_once(cls, values: tuple[float, ...]) -> tuple[float, ...]:
        if not values:
            raise ValueError('is empty; give at least one, as in ["20us"].')
        for dt in values:
            if values.count(dt) > 1:
                raise ValueError(f"{format_time(dt)} is listed twice; remove one.")
        return values

    @property
    def total_pairs(self) -> int:
        return self.pairs * len(self.dt)

    def steps(self) -> Iterator[Step]:
        """Round after round through every Δt, so that a drifting tunnel affects them all alike."""
        block = self.block or self.pairs
        for done in range(0, self.pairs, block):
            for dt in self.dt:
                yield Step(dt, min(block, self.pairs - done))


def parse_campaign(text: str, source: object = "campaign.toml") -> Campaign:
    return parse_toml(text, source, Campaign, "campaign", FORMAT_VERSION)
