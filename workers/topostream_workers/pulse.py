"""What a stream's fleet row needs beyond its model: recent scores, and how often samples come."""

from dataclasses import dataclass, field

from topostream.schema.points import Points

_STRETCH, _STRETCHES = 10, 60
# Per arrival. A feed that sends in bursts is judged by the pauses between them.
_FORGETTING = 0.98


@dataclass
class Pulse:
    peaks: list[float | None] = field(default_factory=list)
    last_stretch: int = -1
    last_arrival: float | None = None
    longest_pause: float = 0.0

    def note_arrival(self, arrived: float) -> None:
        pause = arrived - (self.last_arrival or arrived)
        self.longest_pause = max(pause, self.longest_pause * _FORGETTING)
        self.last_arrival = arrived

    def note_points(self, points: Points) -> None:
        records = points.records[-_STRETCH * _STRETCHES :]
        for seq, score in zip(records["seq"].tolist(), records["score"].tolist(), strict=True):
            stretch = (seq - 1) // _STRETCH
            if stretch != self.last_stretch:
                self.peaks.append(None)
                self.last_stretch = stretch
            if score >= (self.peaks[-1] or 0.0):
                self.peaks[-1] = round(1000 * score) / 1000
        del self.peaks[:-_STRETCHES]
