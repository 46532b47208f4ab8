"""Relearning from healthy ranges, backtests, and a stream's earlier models."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from topostream.schema.incidents import Incident
from topostream.schema.settings import Settings
from topostream.schema.times import to_seconds

MAX_RANGES = 100
# Healthy ranges are learned at once, at about 100 bytes for each value. A backtest is streamed.
MAX_HEALTHY_SAMPLES = 2_000_000
MAX_HEALTHY_VALUES = 10_000_000
MAX_BACKTEST_SAMPLES = 10_000_000
MAX_BACKTEST_VALUES = 200_000_000
_LEAST_HEALTHY = 100
# The settings that say what a sample is. A restored model brings its own back.
ALIGNMENT = {"interval", "hold", "lateness"}

Reason = Literal["first", "relearn", "settings", "channels", "ranges", "restore"]


def least_healthy(settings: Settings) -> int:
    """The fewest samples that healthy ranges may hold between them."""
    return min(settings.baseline, _LEAST_HEALTHY)


def _check_time(value: Any) -> float | None:
    if value is None:
        return None
    try:
        seconds = to_seconds(value)
    except ValueError as error:
        raise ValueError(str(error).removeprefix("t ")) from None
    if math.isnan(seconds):
        raise ValueError("is out of range for a time")
    return seconds


_Time = Annotated[float | None, BeforeValidator(_check_time, json_schema_input_type=float | str)]
_Seq = Annotated[int | None, Field(ge=0, le=2**53)]


class Range(BaseModel):
    """Stored samples, by their times or by their `seq`. An end that is left out is open."""

    model_config = ConfigDict(extra="forbid", serialize_by_alias=True)

    start: _Time = Field(None, alias="from", description="The earliest time: epoch or ISO 8601.")
    end: _Time = Field(None, alias="to", description="The latest time.")
    after: _Seq = Field(None, description="Only samples with a higher `seq`.")
    until: _Seq = Field(None, description="The last `seq` wanted.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.start > self.end:
            raise ValueError("from is later than to")
        if self.after is not None and self.until is not None and self.after >= self.until:
            raise ValueError("after must be less than until")
        return self


class HealthyRange(Range):
    """Stored samples that are known to be healthy."""

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if all(end is None for end in (self.start, self.end, self.after, self.until)):
            raise ValueError("a range needs from and to, or after and until")
        return self


class RelearnRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    ranges: list[HealthyRange] | None = Field(None, min_length=1, max_length=MAX_RANGES)


class BacktestRequest(Range):
    """Which stored samples to score again, and how. By default all of them."""

    settings: dict[str, Any] = Field({}, description="Laid over the present settings.")
    ranges: list[HealthyRange] | None = Field(
        None, max_length=MAX_RANGES, description="Start from a model learned from these."
    )


class PeakScores(BaseModel):
    """The highest score in each of some equal stretches of samples."""

    seq: list[int]
    score: list[float]


class BacktestResult(BaseModel):
    incidents: list[Incident] = Field(description="Newest first; at most 1,000.")
    total: int = Field(description="How many incidents there were.")
    samples: int = Field(description="How many were scored.")
    outliers: int
    first: int = Field(description="The `seq` of the first sample tested, and of the last.")
    last: int
    scores: PeakScores
    notes: list[str]


class ModelVersion(BaseModel):
    """One of the models that a stream has had."""

    id: int
    t: float | None = Field(None, description="When it took over, in epoch seconds.")
    reason: Reason = Field(description="Why it took over.")
    seq: int = Field(0, description="The last sample before it did.")
    samples: int | None = Field(None, description="For `ranges`: how many it was learned from.")
    source: int | None = Field(None, description="For `restore`: the model it is a copy of.")
    job: str | None = Field(None, description="The job that made it, if one did.")
    size: int | None = Field(None, description="Its bytes as saved; null for the present one.")


class ModelList(BaseModel):
    models: list[ModelVersion] = Field(description="Newest first; the first is the present one.")
