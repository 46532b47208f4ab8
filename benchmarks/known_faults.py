"""How well named faults are recognised, and unknown ones left unnamed.

python -m benchmarks.known_faults DATA
"""

import argparse
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.neighbors import KNeighborsClassifier

from benchmarks import recordings
from topostream import Monitor
from topostream.arrays import Floats
from topostream.faults import examples as kept_examples
from topostream.faults.cascade import Cascade
from topostream.faults.nearest import Nearest
from topostream.faults.signature import FEATURES, Examples, Signature
from topostream.schema.limits import MAX_EXAMPLES
from topostream_client.plant import CHANNELS, DAY, Fault, Plant

# Tennessee Eastman's faults begin at this row, and last to the end: two halves of this length.
ONSET = 660
HALF = 400
# The runs of SKAB that the constants were chosen on.
DESIGN = {f"valve1/{run}" for run in range(0, 16, 2)} | {f"other/{run}" for run in (1, 5, 9, 13)}
KINDS = (("step", 1), ("step", -1), ("noise", 0.5), ("stuck", 1))
WIDEST = 52

# What is learned, and the incidents it is tried on. Their labels are the truth.
Trial = tuple[Examples, Examples]


class Seen(NamedTuple):
    """An incident's signature; what its record alone gives; and its signatures when young."""

    whole: Signature
    guessed: Signature
    young: dict[int, Signature]


def seen(saved: bytes, values: Floats, t: Any, fault: range, ages: tuple[int, ...] = ()) -> Any:
    """The longest incident in the rows `fault`, as a saved Monitor goes on; None if it has none."""

    def run(rows: int) -> tuple[Monitor, list[Any]]:
        monitor = Monitor.load(saved)
        found = monitor.update(values[:rows], None if t is None else t[:rows]).incidents
        return monitor, [each for each in found if each.end_seq] + monitor.accept()

    monitor, incidents = run(len(values))
    first = monitor.seq - len(values) + 1
    during = [
        i for i in incidents if i.id - first < fault.stop and i.end_seq - first >= fault.start
    ]
    if not during:
        return None
    incident = max(during, key=lambda each: each.end_seq - each.id)
    young = {age: run(incident.id - first + age)[0].casebook.signature(incident.id) for age in ages}
    guessed = Signature.guessed(incident, monitor.channels)
    return Seen(monitor.casebook.signature(incident.id), guessed, young)


def warmed(channels: Any, values: Floats, t: Any = None, **settings: Any) -> bytes:
    monitor = Monitor(channels, maps=[], **settings)
    monitor.update(values, t)
    return monitor.save()


class Eastman:
    """Each stretch of a fault comes straight after the healthy rows, in a Monitor of its own."""

    def __init__(self, data: Path) -> None:
        self._runs = {}
        for run in recordings.tennessee_eastman(data):
            saved = warmed(run.channels, run.values[:ONSET])
            if Monitor.load(saved).update(run.values[ONSET:][:HALF]).outlier.mean() > 0.5:
                self._runs[run.name] = saved, run.values[ONSET:]

    def incidents(self, start: int, stop: int, length: int) -> Examples:
        found = (
            (name, seen(saved, values[first : first + length], None, range(length)))
            for name, (saved, values) in self._runs.items()
            for first in range(start, stop, length)
        )
        return [(name, each.whole) for name, each in found if each]

    def trials(self, split: int, stop: int, length: int) -> list[Trial]:
        """Learn the rows before `split`, with each fault left out in turn."""
        known = self.incidents(0, split, split)
        later = self.incidents(split, stop, length)
        return [([each for each in known if each[0] != out], later) for out in self._runs]


def skab(data: Path) -> Iterator[tuple[str, list[Trial]]]:
    """Each valve closure in turn is the one example, and every other run is tried."""
    runs = {}
    for run in recordings.skab(data):
        saved = warmed(run.channels, run.values[:400], run.t[:400], baseline=400)
        rows = np.flatnonzero(run.labels[400:])
        if found := seen(saved, run.values[400:], run.t[400:], range(rows[0], rows[-1] + 1)):
            runs[run.name] = "valve" if run.name.startswith("valve") else run.name, found.whole
    for title, names in (("all runs", set(runs)), ("runs set aside", set(runs) - DESIGN)):
        valves = sorted(name for name in names if runs[name][0] == "valve")
        yield (
            f"SKAB, {title}",
            [([runs[one]], [runs[name] for name in sorted(names - {one})]) for one in valves],
        )


def plant_faults(seed: int) -> dict[tuple[str, str, float], Seen]:
    """Every kind of fault on every channel, each at a chance size, length and time of day."""
    random = np.random.default_rng(seed)
    healthy = Plant(seed).read(0, 6 * DAY)
    found = {}
    saved = warmed(CHANNELS, healthy.values, healthy.t, baseline=3 * DAY, period="1d")
    for channel in CHANNELS:
        for kind, scale in KINDS:
            start = int(random.integers(DAY))
            length = int(random.integers(40, 200))
            fault = Fault(kind, channel, 6 * DAY + start, length, scale * 6 ** random.random())
            run = Plant(seed, [fault]).read(6 * DAY, start + length + 60)
            if each := seen(saved, run.values, run.t, range(start, start + length), (1, 8)):
                found[channel, kind, scale] = each
    return found


def plant() -> Iterator[tuple[str, list[Trial]]]:
    """One run gives an example of half of the faults, and three other runs are tried."""
    first, *others = (plant_faults(seed) for seed in range(4))

    def trials(known: Callable[..., bool], learned: str = "whole", age: int = 0) -> list[Trial]:
        later = [
            (str(fault), each.young[age] if age else each.whole)
            for run in others
            for fault, each in run.items()
        ]
        halves = ([f for f in first if known(*f) == half] for half in (True, False))
        return [([(str(f), getattr(first[f], learned)) for f in half], later) for half in halves]

    def by_channel(channel: str, *_: Any) -> bool:
        return CHANNELS.index(channel) % 2 == 0

    def by_kind(_: str, kind: str, scale: float) -> bool:
        return KINDS.index((kind, scale)) in (0, 3)

    yield "plant, unknown on other channels", trials(by_channel)
    yield "plant, unknown on the same channels", trials(by_kind)
    yield "plant, at an incident's first sample", trials(by_channel, age=1)
    yield "plant, at its eighth", trials(by_channel, age=8)
    yield "plant, learned from the record alone", trials(by_channel, "guessed")


def dense(signature: Signature) -> Floats:
    table = np.zeros((len(signature), WIDEST + 1, FEATURES))
    table[np.arange(len(signature))[:, None], signature.channels] = signature.features
    return table.reshape(len(signature), -1)


def ours(kind: Any, known: Examples, later: Examples) -> list[tuple[Any, float]]:
    classifier = kind(known)
    found = (classifier.likeness(signature) for _, signature in later)
    return [(each.label, 1.0) if each else (None, 0.0) for each in found]


def peer(forest: bool, known: Examples, later: Examples) -> list[tuple[Any, float]]:
    """Each incident's label and how sure it is: the forest's vote, or the neighbours' cosine."""
    segments = np.vstack([dense(signature) for _, signature in known])
    labels = [label for label, signature in known for _ in range(len(signature))]
    asked = np.vstack([dense(signature[:1]) for _, signature in later])
    if forest:
        model = RandomForestClassifier(100, random_state=0).fit(segments, labels)
        sure = model.predict_proba(asked).max(axis=1)
    else:
        model = KNeighborsClassifier(min(3, len(segments)), weights="distance").fit(
            segments, labels
        )
        sure = 1 - (model.kneighbors(asked)[0] ** 2).mean(axis=1) / 2
    return list(zip(model.predict(asked), sure, strict=True))


def outcomes(method: Any, trials: list[Trial]) -> Floats:
    """For each incident tried: whether its fault is known, the label is right, and how sure."""
    rows = []
    for known, later in trials:
        labels = {label for label, _ in known}
        for (truth, _), (label, sure) in zip(later, method(known, later), strict=True):
            rows.append((truth in labels, label == truth, sure))
    return np.array(rows, float)


def rates(found: Floats, least: float) -> tuple[float, float]:
    """The share of known faults named right, and of unknown ones left unnamed."""
    known = found[:, 0] > 0
    right = found[:, 1] > 0
    named = found[:, 2] >= least
    return (right & named)[known].mean(), (~named)[~known].mean()


def fit_times() -> None:
    examples = [(str(fault), each.whole) for fault, each in plant_faults(0).items()]
    for count in (5, MAX_EXAMPLES):
        many = [(f"{i}", examples[i % len(examples)][1]) for i in range(count)]
        for kind in (Nearest, Cascade):
            began = time.process_time()
            kind(many)
            took = 1000 * (time.process_time() - began)
            print(f"{kind.__name__} learns {count} faults in {took:.1f} ms")


def main() -> None:
    # So that every incident of a run can be looked at afterwards.
    kept_examples._UNNAMED_BYTES = 2**30
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    warnings.filterwarnings("ignore", "The number of unique classes")
    eastman = Eastman(data)
    methods = {"nearest": (partial(ours, Nearest), 0.5), "cascade": (partial(ours, Cascade), 0.5)}
    # A peer's line for "none of them" is the one that does best within the first halves.
    design = eastman.trials(300, HALF, 50)
    for name, forest in (("k-NN", False), ("random forest", True)):
        found = outcomes(partial(peer, forest), design)
        lines = np.arange(0.2, 1.0, 0.01)
        merit = np.array([sum(rates(found, line)) for line in lines])
        methods[name] = partial(peer, forest), float(np.median(lines[merit == merit.max()]))
        print(f"{name} names an incident from {methods[name][1]:.2f}")
    tests = [
        (f"Tennessee Eastman, {title}", eastman.trials(HALF, 2 * HALF, length))
        for title, length in (("whole half", HALF), ("100 samples", 100), ("25 samples", 25))
    ]
    print(f"\n| named right / left unnamed | known / unknown | {' | '.join(methods)} |")
    print("|---" * (2 + len(methods)) + "|")
    for title, trials in (*tests, *skab(data), *plant()):
        cells = []
        for method, least in methods.values():
            found = outcomes(method, trials)
            cells.append("{:.0%} / {:.0%}".format(*rates(found, least)))
        known = int(found[:, 0].sum())
        print(f"| {title} | {known} / {len(found) - known} | {' | '.join(cells)} |", flush=True)
    print()
    fit_times()


if __name__ == "__main__":
    main()
