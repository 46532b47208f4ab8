"""When a machine is not expected to behave: while it is off, and during maintenance."""

import math
from typing import Annotated, Self

from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from topostream.schema.channel_info import optional
from topostream.schema.maps import Options
from topostream.schema.times import to_seconds

MAX_WINDOWS = 500


def _time(value: object) -> float:
    try:
        time = to_seconds(value)
    except ValueError:
        time = math.nan
    if math.isnan(time):
        raise ValueError(f"expected an epoch number or ISO 8601, got {str(value)[:40]!r}")
    return time


EventTime = Annotated[
    float, BeforeValidator(_time), Field(description="An epoch number or ISO 8601.")
]
Note = Annotated[str | None, Field(max_length=500)]


class OffRule(Options):
    """The machine is off while one channel reads below, or above, a value."""

    channel: str = Field(min_length=1, max_length=1000)
    below: float | None = optional("Off while the channel reads less than this.")
    above: float | None = optional("Off while the channel reads more than this.")

    @model_validator(mode="after")
    def _one_side(self) -> Self:
        if (self.below is None) == (self.above is None):
            raise ValueError("give either below or above")
        return self


class MaintenanceWindow(Options):
    """A span of event time, which includes its start and not its end."""

    model_config = ConfigDict(serialize_by_alias=True)

    start: EventTime = Field(alias="from")
    end: EventTime = Field(alias="to")
    note: Note = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start >= self.end:
            raise ValueError("from must be before to")
        return self
