"""What a map looks like now. Times are epoch seconds; readings are in the user's units."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from topostream.schema.modes import Mode

Cause = Literal["size", "shape", "bias", "rhythm", "spectrum", "correlation"]


class Node(BaseModel):
    x: float
    y: float
    weight: float = Field(description="The share of remembered time spent nearest this node.")
    values: list[float | None] = Field(description="Typical readings, one per channel.")
    mode: int | None = Field(None, description="The id of the mode within whose borders it lies.")


class Edge(BaseModel):
    source: int = Field(description="An index into the nodes.")
    target: int
    tear: bool = Field(description="True if these neighbouring states are drawn far apart.")


class TrailPoint(BaseModel):
    seq: int
    t: float | None
    x: float | None
    y: float | None


class Quality(BaseModel):
    """How faithful the map is to recent samples, from 0 to 1; 0.5 is chance."""

    trustworthiness: float | None = Field(None, description="Near on the map is near in the data.")
    continuity: float | None = Field(None, description="Near in the data is near on the map.")
    samples: int = Field(0, description="How many samples it was measured on.")
    data_distances: list[float] = Field(
        [], description="For the dz-dw plot: how far apart some pairs of samples are, scaled."
    )
    map_distances: list[float] = Field([], description="How far apart the same pairs are drawn.")


class Curve(BaseModel):
    """One cycle on the `cmds` map."""

    cycle: int = Field(description="Its number, for `GET /cycles/{cycle}`.")
    start: float | None = Field(description="The time of its first sample.")
    end: float | None = Field(description="The time of its last sample so far.")
    first_seq: int
    last_seq: int
    complete: bool = Field(description="False for the running cycle and for one with large holes.")
    values: list[float | None] = Field(description="W at each of `phases`; null with no sample.")
    outlierness: float | None = Field(description="0 to 1, where 1 is the oddest in the range.")
    deviation: float | None = Field(description="Distance from nominal; a usual cycle has about 1.")


class Cycles(BaseModel):
    layout: int = 0
    phases: list[float] = Field([], description="The middle of each phase bin, from 0 to 1.")
    nominal: list[float | None] = Field([], description="W of the nominal cycle at each phase.")
    cycles: list[Curve] = Field([], description="Oldest first.")


class CycleSignal(BaseModel):
    name: str
    observed: list[float | None]
    nominal: list[float | None]
    spread: list[float | None] = Field(description="Standard deviation of usual cycles.")
    deviation: float | None = Field(description="Distance from nominal, in spreads.")


class CycleDetail(BaseModel):
    """One cycle's readings beside the nominal ones."""

    cycle: int
    start: float | None
    end: float | None
    phases: list[float]
    channels: list[CycleSignal]


class Window(BaseModel):
    """One distribution on the `residual` map: a window of samples, or with `by` a channel."""

    seq: int = Field(description="Its last sample.")
    first_seq: int
    t: float | None = Field(description="The time of its last sample.")
    x: float
    y: float
    spread: float = Field(description="The size of its residuals, where 1 is usual.")
    surprise: float = Field(
        description="Fixed on arrival. About one usual window in 10 to this power is as strange."
    )
    cause: Cause = Field(description="What about its residuals is furthest from usual.")
    channels: list[str] = Field([], description="Where: a channel, or the two of a correlation.")
    # Maps know channels by position alone. The view turns these into `channels`.
    columns: list[int] = Field([], exclude=True)


class Surface(BaseModel):
    """The uncertainty surface: how likely a usual window is at each place of a grid."""

    x: list[float] = Field(description="The middle of each column of the grid, rising.")
    y: list[float] = Field(description="The middle of each row, rising.")
    density: list[list[float]] = Field(description="Probability per unit area, a list per row.")


class Prediction(BaseModel):
    """The autoregression whose residuals the `residual` map shows."""

    order: int = Field(description="How many past samples it reads.")
    orders: list[int] = Field(description="The orders that were tried.")
    errors: list[float] = Field(description="The left-out error of each, in standard deviations.")


class MapView(BaseModel):
    """A map's current projection. It has nodes and edges, curves, windows, or only a trail."""

    model_config = ConfigDict(validate_assignment=True)

    map: str
    question: str = Field("", description="What the map answers, as its title.")
    reading: str = Field("", description="How to read it, in one line.")
    layout: int = Field(0, description="Rises when the map is laid out anew; 0 while warming.")
    seq: int = Field(0, description="The last sample the map has seen.")
    channels: list[str] = Field([], description="The channels of each node's `values`.")
    quality: Quality = Quality()
    trail: list[TrailPoint] = Field([], description="Recent samples on this layout, oldest first.")
    nodes: list[Node] = []
    edges: list[Edge] = []
    modes: list[Mode] = Field([], description="On the state map, as `GET /modes` has them.")
    phases: list[float] = []
    nominal: list[float | None] = []
    curves: list[Curve] = []
    windows: list[Window] = Field([], description="The latest, oldest first; or one per channel.")
    strangest: list[Window] = Field([], description="The strangest of the earlier windows.")
    surface: Surface | None = None
    prediction: Prediction | None = None

    @model_validator(mode="after")
    def _name_channels(self) -> Self:
        for window in (*self.windows, *self.strangest) if self.channels else ():
            window.channels = [self.channels[at] for at in window.columns] or window.channels
        return self
