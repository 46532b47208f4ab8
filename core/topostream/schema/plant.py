"""Replies that span streams: the plant's incidents, and a comparison of like machines."""

from typing import Literal

from pydantic import BaseModel, Field

from topostream.schema.incidents import Incident

Kind = Literal["high", "low", "erratic", "stuck", "unresponsive"]


class StreamIncident(Incident):
    stream: str = Field(description="The stream that it belongs to.")


class PlantIncidentPage(BaseModel):
    incidents: list[StreamIncident] = Field(description="The latest to start first.")
    next: str | None = Field(description="Pass as `before` for the next page; null on the last.")


class Difference(BaseModel):
    """How one channel of a machine differs from the same channel of the others."""

    name: str = Field(description="The channel.")
    share: float = Field(description="Its part of the blame, from 0 to 1.")
    kind: Kind = Field(description="An `unresponsive` channel moves, but not with the others.")
    observed: float = Field(
        description="If high or low, its mean reading at the load where it differs most. If "
        "erratic, its noise. Otherwise its rise from low load to high."
    )
    expected: float = Field(description="The same for the other machines, in the same conditions.")
    unit: str | None
    given: list[str] = Field(
        description="The channels that define those conditions, the most telling first."
    )


class ComparedStream(BaseModel):
    name: str
    x: float = Field(description="The fleet's norm is at (0, 0), and the odd line at radius 1.")
    y: float
    oddness: float = Field(description="From 0 to 1. At 0.5 it differs as much as is allowed.")
    odd: bool = Field(description="Whether it is beyond 0.5, with a majority to say so.")
    channels: list[Difference] = Field(description="Largest share first.")
    samples: int = Field(description="How many of its samples were read.")
    readings: dict[str, list[float | None]] | None = Field(
        None,
        description="Some of those by channel, if `readings` was asked for.",
        exclude_if=lambda readings: readings is None,
    )


class SkippedStream(BaseModel):
    name: str
    reason: str


class Comparison(BaseModel):
    streams: list[ComparedStream] = Field(description="Oddest first.")
    skipped: list[SkippedStream] = Field(description="Those that match, but cannot be compared.")
