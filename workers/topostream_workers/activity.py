"""What the list of streams shows beyond the model: recent scores, and how often samples come."""

from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import StateFormat
from topostream.schema.points import Points

_BUCKET_SAMPLES = 10
_BUCKETS = 60
# Per arrival. A feed that sends in bursts is judged by the pauses between them.
_DECAY = 0.98
# A longer pause is a clock that was set, or a stop. It says nothing of the feed's habits.
_LONGEST_PAUSE = 35 * 86_400


def _add_unknown_outliers(state: State) -> State:
    return state | {"outliers": [None] * len(state["peaks"])}


class Activity(Saved):
    """A stream's sparkline, and the longest recent pause between its arrivals.

    Attributes
    ----------
    sparkline : The highest score in each of the latest buckets of ten samples; None if unscored.
    outliers : Whether each of those buckets held an outlier; None if that was not recorded.
    last_bucket : The number of the newest bucket.
    longest_pause : In seconds. It decays with each arrival.
    """

    state_format = StateFormat(
        "activity",
        {
            "peaks": "sparkline",
            "outliers": "outliers",
            "last_stretch": "last_bucket",
            "last_arrival": "_last_arrival",
            "longest_pause": "longest_pause",
        },
        version=2,
        migrations={1: _add_unknown_outliers},
    )

    def __init__(self) -> None:
        self.sparkline: list[float | None] = []
        self.outliers: list[bool | None] = []
        self.last_bucket = -1
        self.longest_pause = 0.0
        self._last_arrival: float | None = None

    def note_arrival(self, arrived: float) -> None:
        pause = arrived - (self._last_arrival or arrived)
        if abs(pause) > _LONGEST_PAUSE:
            pause = 0.0
        # A clock that goes back may be undoing the step that made the longest pause.
        self.longest_pause = max(pause, self.longest_pause * _DECAY + min(pause, 0.0), 0.0)
        self._last_arrival = arrived

    def note_points(self, points: Points) -> None:
        records = points.records[-_BUCKET_SAMPLES * _BUCKETS :]
        columns = (records["seq"].tolist(), records["score"].tolist(), records["outlier"].tolist())
        for seq, score, outlier in zip(*columns, strict=True):
            bucket = (seq - 1) // _BUCKET_SAMPLES
            if bucket != self.last_bucket:
                self.sparkline.append(None)
                self.outliers.append(False)
                self.last_bucket = bucket
            if score >= (self.sparkline[-1] or 0.0):
                self.sparkline[-1] = round(1000 * score) / 1000
            if outlier:
                self.outliers[-1] = True
        del self.sparkline[:-_BUCKETS]
        del self.outliers[:-_BUCKETS]
