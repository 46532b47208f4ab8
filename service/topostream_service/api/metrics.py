"""Prometheus metrics: this process's own counts, and each stream's state as Redis has it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from topostream.schema.limits import MessageError, PastLimitError
from topostream.store import log
from topostream.store.streams import Record
from topostream_service.api import stream_status

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0)


class Metrics:
    """The counters, gauges and histograms of one API process."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        own = CollectorRegistry()
        self._registry = own
        self.accepted = Counter("topostream_samples_accepted", "Samples stored.", registry=own)
        self.rejected = Counter("topostream_samples_rejected", "Bad samples.", registry=own)
        self.duplicates = Counter("topostream_messages_duplicate", "Resends.", registry=own)
        self.refused = Counter(
            "topostream_messages_refused", "Messages not stored.", ["reason"], registry=own
        )
        for reason in ("unreadable", "limit", "backlog", "unavailable", "disk_full"):
            self.refused.labels(reason)
        self.store_seconds = Histogram(
            "topostream_store_seconds", "Time to store samples.", buckets=_SECONDS, registry=own
        )
        self.viewers = Gauge("topostream_viewers", "Open live sockets.", registry=own)
        self.skips = Counter(
            "topostream_viewer_skips", "Times a viewer was told it had missed points.", registry=own
        )

    def count_refusal(self, error: MessageError) -> None:
        self.refused.labels("limit" if isinstance(error, PastLimitError) else "unreadable").inc()

    def exposition(self, store_metrics: "StoreMetrics") -> bytes:
        return generate_latest(self._registry) + generate_latest(store_metrics)


def _lag(record: Record, now: float) -> float:
    """At most this long: the waiting samples came after the last committed entry did."""
    if not stream_status.backlog(record):
        return 0.0
    committed = log.arrival(record.position) or record.number("created") or now
    return max(0.0, now - committed)


def _open(record: Record, standing: bool) -> int:
    return sum(incident.standing == standing for incident in record.open_incidents)


_PER_STREAM: dict[str, tuple[str, Callable[[Record, float], float | None]]] = {
    "received_total": ("Samples stored.", lambda record, _: record.count("taken")),
    "processed_total": ("Points made.", lambda record, _: record.count("processed")),
    "backlog": ("Samples waiting for a worker.", lambda record, _: stream_status.backlog(record)),
    "lag_seconds": ("How far behind its log the stream is.", _lag),
    "score": ("The latest score.", lambda record, _: record.number("score")),
    "threshold": ("The alarm line.", lambda record, _: record.settings.threshold),
    "incident_open": ("1 while any incident is open.", lambda r, _: bool(r.open_incidents)),
    "incidents_active": ("Open incidents that have not settled.", lambda r, _: _open(r, False)),
    "incidents_standing": ("Open incidents that have settled.", lambda r, _: _open(r, True)),
    "silent": ("1 if samples have stopped.", stream_status.is_silent),
    "error": ("1 if the model has failed.", lambda record, _: bool(record.status.get("error"))),
    "history_bytes": ("The size of its history files.", lambda r, _: r.count("archive_bytes")),
    "history_error": (
        "1 if its points cannot go to files.",
        lambda r, _: "archive_error" in r.fields,
    ),
}


@dataclass
class StoreMetrics(Collector):
    """Metrics read from the store, which are the same from every API process.

    Parameters
    ----------
    redis_up : Whether Redis answered. If not, the other values are not reported.
    workers : How many workers are alive.
    records : Every stream's record.
    """

    redis_up: bool
    workers: int
    records: Sequence[Record]

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("topostream_redis_up", "1 if Redis answers.", self.redis_up)
        if not self.redis_up:
            return
        yield GaugeMetricFamily("topostream_workers", "Live workers.", self.workers)
        yield GaugeMetricFamily("topostream_streams", "Streams.", len(self.records))
        for suffix, (meaning, read) in _PER_STREAM.items():
            kind = CounterMetricFamily if suffix.endswith("_total") else GaugeMetricFamily
            family = kind(f"topostream_stream_{suffix}", meaning, labels=["stream"])
            for record in self.records:
                if (value := read(record, record.read_at)) is not None:
                    family.add_metric([record.name], value)
            yield family
