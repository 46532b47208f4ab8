"""Tells a live feed from history that is being sent, by how its times keep up with the clock."""

from typing import Self

from topostream.store.streams import Record

# A sample this recent is news, however it came.
_RECENT_SECONDS = 3600.0
# A feed is judged over spans of at least this long, which a burst of history outruns.
_LEAST_SPAN = 1.0
# In a live span, event time moves within this factor of the clock, give or take a rounded second.
_PACE_FACTOR = 2.0
_ROUNDING = 1.0
# After so many in a row it is a feed for good, and is missed when it stops.
_SPANS_OF_A_FEED = 4


class Liveness:
    """Whether a stream has a live feed, and since when.

    A feed is live while its times move at the clock's pace, however wrong they are and however
    rarely it uploads, or while they are at the present or ahead of it.

    Parameters
    ----------
    spans : How many live spans have come in a row.
    since : The event time at which the first of them began.
    last : The arrival time and the event time at which the present span began.
    """

    def __init__(
        self, spans: int = 0, since: float = 0.0, last: tuple[float, float] | None = None
    ) -> None:
        self._spans = spans
        self._since = since
        self._last = last

    @classmethod
    def of(cls, record: Record) -> Self:
        arrived = record.number("point_arrived")
        t = record.number("t")
        last = None if arrived is None or t is None else (arrived, t)
        return cls(record.count("live_spans"), record.number("live_since") or 0.0, last)

    @property
    def fields(self) -> dict[str, str]:
        """What `of` needs in the stream's record."""
        return {"live_spans": str(self._spans), "live_since": repr(self._since)}

    @property
    def is_feed(self) -> bool:
        return self._spans >= _SPANS_OF_A_FEED

    def ends_span(self, arrived: float, pause: float) -> bool:
        """Whether `note` is due. `pause` is the longest usual one between arrivals."""
        if self.is_feed:
            return False
        return not self._last or abs(arrived - self._last[0]) >= max(_LEAST_SPAN, pause / 2)

    def note(self, arrived: float, t: float, replayed: bool = False) -> None:
        """End a span with the sample of event time `t`."""
        if self._last:
            waited = arrived - self._last[0]
            moved = t - self._last[1]
            slowest = waited / _PACE_FACTOR - _ROUNDING
            paced = slowest <= moved <= waited * _PACE_FACTOR + _ROUNDING
            if not self._spans:
                self._since = self._last[1] if paced else t
            live = (paced or t >= arrived) and not replayed
            self._spans = self._spans + 1 if live else 0
        self._last = (arrived, t)

    def is_news(self, arrived: float, t: float | None) -> bool:
        """Whether a sample is recent, or was taken since the feed went live and only came late."""
        if t is None or t >= arrived - _RECENT_SECONDS:
            return True
        return self._spans > 0 and t >= self._since
