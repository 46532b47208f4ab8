"""Uploaded recordings: how to read one, and how one was read."""

from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

from topostream.schema.period import seconds

_Text = Annotated[str, Field(max_length=1000)]


class FileOptions(BaseModel):
    """Each is the flag of `replay` with that name. A column goes by name, or by number from 1."""

    model_config = ConfigDict(extra="forbid")

    ignore: list[_Text] = Field([], description="Columns to leave out.")
    keep: list[_Text] = Field([], description="Columns to keep that would be left out.")
    missing: list[_Text] = Field([], description="Markers for no reading, such as -200.")
    time: list[_Text] = Field([], description="The column of times, or of dates and of times.")
    time_format: _Text | None = Field(None, description="Such as %d/%m/%Y, epoch, excel or s.")
    timezone: _Text | None = Field(None, description="Of times that name none. By default UTC.")
    dates: Literal["day-first", "month-first", "year-first"] | None = None
    year: int | None = Field(None, ge=1000, le=5000, description="For dates that have none.")
    decimal: Literal["point", "comma"] | None = None
    separator: _Text | None = Field(None, description="One character, tab or space.")
    encoding: _Text | None = Field(None, description="Such as cp1250.")
    header: int | None = Field(None, ge=0, le=10**6, description="The names' line; 0 for none.")
    sheet: _Text | None = Field(None, description="Which sheet of a workbook.")
    sensor: _Text | None = Field(None, description="The column that names each row's sensor.")
    good: list[_Text] = Field([], description="The qualities that mean a good reading.")
    as_written: bool = Field(False, description="Do not sort rows, or skip an unset clock's.")
    interval: _Text | None = Field(
        None, description="Sets the stream's `interval`, which takes the admin token."
    )

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (KeyError, ValueError, OSError):
            raise ValueError(f'expected a zone such as "Europe/Madrid", got {name!r}') from None
        return name

    @field_validator("interval")
    @classmethod
    def _usable_interval(cls, interval: str | None) -> str | None:
        if interval is not None and seconds(interval) < 0.001:
            raise ValueError("must be at least 1ms")
        return interval


class FileSummary(BaseModel):
    """How a file was read."""

    samples: int
    channels: list[str]
    units: dict[str, str] = Field(description="By channel, where the file gives one.")
    columns: list[tuple[str, str]] = Field(
        description="Each column's name, and what it was taken for: `time`, `readings`, `sensor`, "
        "`unit` or `quality`; or else why it was left out."
    )
    start: float | None = Field(description="The earliest time; null if the file has none.")
    end: float | None
    first_readings: list[list[float]] = Field(description="A few of each channel's.")
    suggested_interval: str | None = Field(
        description="Given if the sensors report at different times."
    )
    notes: list[str] = Field(
        description="What `replay` would print: the format, the times, the size, then any faults."
    )
