"""A stand-in scorer whose incidents follow plainly from the readings, several at a time.

`python -m tests.scripted worker ...` runs a worker that uses it.
"""

import contextlib
import math
import sys
from pathlib import Path

import numpy as np

from tests.harness import Process, Service
from tests.redis_servers import RedisServer
from topostream.model import pipeline
from topostream.schema.incidents import Blame, Incident, Trend
from topostream.schema.points import Columns, Points
from topostream.scoring.records import PARTS

CHANNELS = ["a", "b", "c", "wear"]
SETTINGS = {"baseline": 50, "maps": []}
START = 1_735_689_600.0
STEP = 600.0


def readings(count, *faults, seed=0):
    """Noise, and its times. Each fault is (first seq, length, channel, size)."""
    values = np.random.default_rng(seed).normal(0, 0.5, (count, len(CHANNELS)))
    for seq, length, channel, size in faults:
        values[seq - 1 : seq - 1 + length, CHANNELS.index(channel)] += size
    return values, START + STEP * np.arange(count)


class ScriptedScorer:
    """Each channel that reads beyond `limit` has an incident of its own.

    That stands from the age of `settles`, is active again while beyond 100, and closes after
    `quiet` samples within the limit. On the channel "wear" it is a drift.
    """

    limit = 5.0
    settles = 100
    quiet = 10
    stepped_in_baseline = ()

    def __init__(self, names, settings, open_=(), accepted=()):
        self.names = names
        self.settings = settings
        # Each open incident, with its last sample beyond the limit and that sample's time.
        self.open = {
            each["channels"][0]["name"]: [Incident(**each), *rest] for each, *rest in open_
        }
        self.accepted = list(accepted)

    @classmethod
    def started(cls, *arguments):
        *_, names, settings = arguments
        return cls(names, settings)

    @classmethod
    def restored(cls, state, recent, event_time, names, settings):
        return cls(names, settings, **state)

    def state(self):
        open_ = [[incident.model_dump(), *rest] for incident, *rest in self.open.values()]
        return {"open_": open_, "accepted": self.accepted}

    def configure(self, settings):
        self.settings = settings

    @property
    def incidents(self):
        return [incident.model_copy() for incident, *_ in self.open.values()]

    def close(self, resolution, id=None):
        closed = []
        for name, (incident, seq, t) in list(self.open.items()):
            if id in (None, incident.id):
                del self.open[name]
                self.accepted += [name] if resolution == "accepted" else []
                ended = {"end": t, "end_seq": seq, "resolution": resolution}
                closed.append(incident.model_copy(update=ended))
        return closed

    def take_as_normal(self, incident, readings):
        self.accepted.append(incident.channels[0].name)

    def update(self, *arguments):
        *_, results, _ = arguments
        columns = Columns(tuple(self.names), self.settings.map_names, PARTS)
        records = np.frombuffer(results[0], Points.dtype(columns))
        records["expected"] = 0.0
        closed = []
        changed = set()
        for point in records:
            self._score(point, closed, changed)
        return closed + [incident for incident in self.incidents if incident.id in changed]

    def _score(self, point, closed, changed):
        seq = int(point["seq"])
        t = None if math.isnan(point["t"]) else float(point["t"])
        active = {}
        for name, value in zip(self.names, point["values"].tolist(), strict=True):
            beyond = abs(value) > self.limit and name not in self.accepted
            if beyond and name not in self.open and seq not in changed:
                self.open[name] = [self._opened(name, value, seq, t), seq, t]
                changed.add(seq)
            if name not in self.open:
                continue
            incident, last, _ = self.open[name]
            if beyond:
                self.open[name][1:] = seq, t
                standing = seq - incident.id >= self.settles and abs(value) < 100
                if not (standing and incident.standing):
                    changed.add(incident.id)
                incident.standing = standing
                if not standing:
                    active[self.names.index(name)] = abs(value)
            elif incident.standing or seq - last >= self.quiet:
                if incident.standing:
                    self.open[name][1:] = seq, t
                closed += self.close("recovered", incident.id)
        point["outlier"] = bool(active)
        point["score"] = 0.8 if active else 0.2
        for rank, column in enumerate(sorted(active, key=active.get, reverse=True)[:3]):
            point["blamed"][rank] = column
            point["shares"][rank] = active[column] / sum(active.values())

    def _opened(self, name, value, seq, t):
        trend = Trend(channel=name, per_day=t and 0.25, limit_at=t and t + 30 * 86_400)
        highest = self.settings.info(name).max
        limit = highest if highest is not None and value > highest else None
        return Incident(
            id=seq,
            start=t,
            peak_score=0.8,
            peak_seq=seq,
            signal="drift" if name == "wear" else "level",
            channels=[Blame(name=name, share=1.0, observed=value, expected=0.0, limit=limit)],
            trend=trend if name == "wear" else None,
        )


@contextlib.contextmanager
def scripted_service(folder, *worker_flags):
    """A real service whose one worker has this scorer."""
    with contextlib.ExitStack() as stack:
        server = stack.enter_context(contextlib.closing(RedisServer(folder / "redis")))
        flags = ["--redis-url", server.url]
        service = stack.enter_context(contextlib.closing(Service(folder, *flags, "--workers", 0)))
        command = [sys.executable, "-m", "tests.scripted", "worker", *flags, *worker_flags]
        worker = Process(command, folder / "worker-log", cwd=Path(__file__).parents[1])
        stack.enter_context(contextlib.closing(worker)).wait_for_line("is ready")
        yield service
    assert "Traceback" not in service.log + worker.log


if __name__ == "__main__":
    from topostream_service.cli import main
    from topostream_workers import warm

    warm.compile_kernels = lambda: None
    pipeline.Scorer = ScriptedScorer
    main()
