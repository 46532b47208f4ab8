"""What the REST routes answer, and what the WebSockets send. Times are epoch seconds."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_serializer

from topostream.schema.incidents import Blame, Incident, KnownFault
from topostream.schema.settings import ChannelInfo, Settings
from topostream.schema.views import MapView

StreamState = Literal["warming", "live", "error"]
ChannelState = Literal[
    "warming", "joining", "live", "constant", "missing", "retired", "ignored", "settling"
]
Downtime = Literal["off", "maintenance", "restart"]
_FOREMOST = "The newest active incident, or else the newest standing one."
_DOWNTIME = "Null while the machine runs. After a stop, `restart` while a channel is `settling`."
_OPEN = "Every open incident, oldest first."


class Error(BaseModel):
    type: Literal["error"] = "error"
    message: str


class LinesError(Error):
    """A frame of line protocol was not stored."""

    retry: bool = Field(description="True if sending it again may succeed.")


class IngestError(Error):
    """A message sent to `/ingest` was not stored."""

    id: int | str | None = Field(description="The message's own, if that much could be read.")
    retry: bool = Field(description="True if sending it again may succeed.")


class Rejection(BaseModel):
    index: int = Field(description="The sample's place in its message, from 0.")
    reason: str


class Ack(BaseModel):
    """Sent once the message's good samples are stored."""

    type: Literal["ack"] = "ack"
    id: int | str | None
    accepted: int
    rejected: list[Rejection]
    seq: int = Field(description="The last accepted sample's.")
    duplicate: bool = Field(description="True if the producer had sent this `id` before.")


class LinesAck(BaseModel):
    """Sent once the good lines of a frame of line protocol are stored."""

    type: Literal["ack"] = "ack"
    accepted: int
    rejected: list[Rejection]


class Session(BaseModel):
    role: Literal["read", "write", "admin"] | None = Field(description="What the caller may do.")
    tokens: bool = Field(description="Whether this service asks for tokens.")
    home: str | None = Field(description="The stream the page opens on.")


class WarmUp(BaseModel):
    learned: int
    needed: int


class ChannelHealth(BaseModel):
    """What is wrong with a channel, and the setting that would help."""

    grade: Literal[
        "flat", "mostly_missing", "placeholder", "stuck", "counter", "duplicate", "noisy"
    ]
    reason: str
    setting: ChannelInfo = Field(description="Keys for the channel's entry in `channel_info`.")

    @field_serializer("setting")
    def _only_what_changes(self, setting: ChannelInfo) -> dict[str, Any]:
        return setting.model_dump(exclude_none=True)


class ModelStatus(BaseModel):
    """What a stream's model says of itself."""

    state: StreamState = "warming"
    error: str | None = Field(None, description="Why scoring stopped. Relearn to start it again.")
    warm_up: WarmUp | None = Field(None, description="Progress; null once live.")
    frozen: bool = Field(False, description="True while learning is switched off.")
    channel_states: dict[str, ChannelState] = Field(
        {}, description="The channels that are not simply `live`."
    )
    missing_for: dict[str, int] = Field(
        {}, description="For each `missing` channel, the samples since its last value, at least."
    )
    health: dict[str, ChannelHealth] = Field(
        {}, description="The grade of each channel that is not fine."
    )
    downtime: Downtime | None = Field(None, description=_DOWNTIME)
    notes: list[str] = Field([], description="What an operator should know, in plain words.")
    incident: Incident | None = Field(None, description=_FOREMOST)
    incidents: list[Incident] = Field([], description=_OPEN)
    interval: float | None = Field(None, description="The usual seconds between samples.")
    period: str | int | None = Field(
        None, description='The period in use. With "auto", null until one is found.'
    )
    late_readings: int = Field(
        0, description="With an `interval`: readings too late for their row."
    )


class StreamSummary(BaseModel):
    name: str
    state: StreamState
    received: int = Field(description="Samples stored in the log.")
    processed: int = Field(description="Samples that have a point.")
    readings: int = Field(description="Rows as sent. With an `interval`, several make a sample.")
    backlog: int = Field(description="Rows as sent that a worker has yet to take.")
    score: float | None = Field(description="The latest score.")
    t: float | None = Field(description="The latest point's time.")
    arrived: float | None = Field(description="When the latest sample arrived.")
    silent: bool = Field(description="True if samples have stopped for unusually long.")
    downtime: Downtime | None = Field(None, description=_DOWNTIME)
    threshold: float
    warm_up: WarmUp | None
    incident: Incident | None = Field(description=_FOREMOST)
    incidents: list[Incident] = Field([], description=_OPEN)
    sparkline: list[float | None] = Field(description="Peak scores of recent stretches.")
    sparkline_outliers: list[bool | None] = Field(
        [], description="Whether each of those stretches held an outlier; null if not recorded."
    )


class HistoryStatus(BaseModel):
    """A stream's files in the history store."""

    archived: int = Field(description="The last `seq` that is in a file.")
    bytes: int = Field(description="The size of its files.")
    error: str | None = Field(description="Why its points wait in Redis, if they do.")


class Stream(StreamSummary, ModelStatus):
    created: float = Field(description="When it was created; differs after a delete and re-create.")
    first: int = Field(description="The oldest `seq` still kept.")
    channels: list[str]
    settings: Settings
    history: HistoryStatus | None = Field(
        None, description="Null until it has a file, or fails to."
    )


class SettingsChange(Stream):
    restarted: list[str] = Field(description='The maps this change restarts, or ["warm-up"].')


class StreamPage(BaseModel):
    streams: list[StreamSummary] = Field(description="In the order of their names.")
    total: int
    next: str | None = Field(description="Pass as `after` for the next page; null on the last.")


class Point(BaseModel):
    """One sample's result. It also has `<map>_x`, `<map>_y` and `<map>_layout` for each map."""

    model_config = ConfigDict(extra="allow")

    seq: int
    t: float | None
    score: float | None = Field(description="0 to 1; null while warming up.")
    outlier: bool
    missing: int = Field(description="How many of the model's channels had no value.")
    channel: str | None = Field(description="For an outlier, the channel most to blame.")
    share: float | None = Field(description="That channel's part of the blame.")
    observed: float | None = Field(description="That channel's reading.")
    expected: float | None = Field(description="What the model expected it to read.")
    downtime: Downtime | None = Field(None, description=_DOWNTIME)
    mode: int | None = Field(None, description="The id of the operating mode it is in, if any.")


class ExplainedPoint(Point):
    channels: list[Blame] = Field(description="The channels most to blame, largest share first.")
    parts: dict[str, float | None] = Field(description="Each signal's own score.")
    values: dict[str, float | None] = Field(description="The sample itself.")


class PointPage(BaseModel):
    points: list[Point] = Field(description="Oldest first.")
    first: int = Field(description="The oldest `seq` still kept.")
    expired: bool = Field(description="True if points after `after` are no longer kept.")
    next: int | None = Field(description="Pass as `after` for the next page; null on the last.")


class Projection(BaseModel):
    points: list[ExplainedPoint]


class Band(BaseModel):
    """The lowest and highest value in each bucket. They are equal where it is one sample."""

    min: list[float | None]
    max: list[float | None]


class ChannelValues(Band):
    name: str
    expected: list[float | None] = Field(description="The mean expected value in each bucket.")


class Values(BaseModel):
    """Readings and scores in buckets of consecutive samples, oldest first."""

    samples: int = Field(description="How many samples the buckets cover.")
    seq: list[int] = Field(description="Each bucket's first sample.")
    last_seq: list[int] = Field(description="Each bucket's last sample.")
    t: list[float | None] = Field(description="The time of each bucket's first sample.")
    score: Band
    outlier: list[bool] = Field(description="Whether each bucket's highest score was an outlier.")
    downtime: list[Downtime | None] = Field(description="That of each bucket's highest score.")
    mode: list[int | None] = Field(description="The mode of each bucket's first sample.")
    channels: list[ChannelValues]


class IncidentPage(BaseModel):
    incidents: list[Incident] = Field(description="Newest first.")
    next: int | None = Field(description="Pass as `before` for the next page; null on the last.")


class KnownFaults(BaseModel):
    faults: list[KnownFault] = Field(description="In the order of their labels.")


class SnapshotMessage(BaseModel):
    """Sent first. `points` messages then follow on from `seq`."""

    type: Literal["snapshot"] = "snapshot"
    stream: Stream
    seq: int = Field(description="`after` if it was given, else the newest point's `seq`.")
    incidents: list[Incident] = Field(description="The recent and the open ones, newest first.")


class PointsMessage(BaseModel):
    type: Literal["points"] = "points"
    points: list[Point]


class MapMessage(MapView):
    """Sent on connecting, on a new layout, and now and then while samples arrive."""

    type: Literal["map"] = "map"


class IncidentMessage(BaseModel):
    """An incident opened, changed, closed or was named."""

    type: Literal["incident"] = "incident"
    incident: Incident


class StatusMessage(BaseModel):
    type: Literal["status"] = "status"
    stream: Stream


class SkippedMessage(BaseModel):
    """The viewer fell behind, or asked for expired points. Those still kept are at `/points`."""

    type: Literal["skipped"] = "skipped"
    after: int = Field(description="The last point it was sent.")
    resume: int = Field(description="The next points follow on from this `seq`.")
