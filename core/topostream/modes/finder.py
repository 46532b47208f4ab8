"""Finds a stream's operating modes, and keeps their ids, names and hours."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Ints
from topostream.maps.base.training_set import TrainingSet
from topostream.modes import labelling, units
from topostream.modes.description import telling_channels
from topostream.modes.labelling import PROGRESS, TALLY, ModeArrays
from topostream.modes.review import FEWEST_TO_FIT, MOST_MODES, Candidate, Review, kernel_shapes
from topostream.persistence.codec import State
from topostream.persistence.saved import Saved
from topostream.persistence.state_format import Field, StateFormat
from topostream.preprocessing.scaling import Scaler
from topostream.samples import Samples
from topostream.schema.incidents import check_label
from topostream.schema.modes import MAX_MODE_ID, Mode

# Samples remembered: fewer if the stream is so wide that they would be over `_MOST_VALUES` values.
_CAPACITY = 1024
_LEAST_CAPACITY = 256
_MOST_VALUES = 2**17
_HORIZON = 30_000
# A new mode needs this share of the remembered samples, and must stand for this many samples.
_SMALLEST_SHARE = 0.018
_SHORTEST = 50
# One that the machine has come back to stays down to this share.
_LASTING_SHARE = 0.008
# A mode of one visit and less than this share may be a fault, so it is soon looked at again.
_DOUBTFUL_SHARE = 0.05


class ModeFinder(Saved):
    """Labels each sample with its operating mode, and finds the modes as it goes.

    A mode is a group of samples with a valley, where few samples lie, between it and every other.
    So a machine that only drifts or swings has one mode, however wide. The border between two is
    a plane in their valley, on which channels of pure noise have no say.

    It remembers a sample of the stream's whole life, outliers included, and regroups that when
    most of it is new, or sooner after a run of samples far from every mode. When a mode splits,
    the part that has its old samples keeps its id. A sample far from every mode has none.

    It takes all of a stream's columns, and outlives its maps and a relearn.
    """

    state_format = StateFormat(
        "mode finder",
        {
            "tallies": Field("_tallies", TALLY),
            "readings": "_readings",
            "borders": "_borders",
            "names": "_names",
            "last_id": "_last_id",
            "used": "_used",
            "memory": Field("_memory", TrainingSet),
            "scaler": Field("_scaler", Scaler),
            "progress": Field("_progress", PROGRESS),
            "latest": "_latest",
        },
    )

    def __init__(self) -> None:
        self._tallies = np.zeros(0, TALLY)
        self._readings = np.zeros((0, 2, 0))  # each mode's centre and spread, in the user's units
        self._borders = np.zeros((0, 0, 2, 0), np.float32)  # on the scales of `_scaler`
        self._names = dict[str, str]()  # by id
        self._last_id = 0
        self._used = np.zeros(0, bool)
        self._memory: TrainingSet | None = None
        self._scaler: Scaler | None = None
        self._progress = np.zeros(1, PROGRESS)
        self._latest = np.zeros(0)
        self._arrays: ModeArrays | None = None

    @classmethod
    def from_state(cls, state: State) -> Self:
        finder = super().from_state(state)
        finder._arrays = None
        return finder

    @property
    def running(self) -> bool:
        return self._memory is not None

    def start(self, baseline: Samples, event_time: Floats, seed: int) -> None:
        """Remember only `baseline`, and regroup. Modes found before keep their ids and names."""
        values = baseline.values
        capacity = int(np.clip(_MOST_VALUES // values.shape[1], _LEAST_CAPACITY, _CAPACITY))
        memory = TrainingSet(capacity, _HORIZON, baseline, np.random.default_rng(seed))
        memory.make_lifelong()
        rows = np.searchsorted(baseline.seq, memory.seq)
        with np.errstate(over="ignore", invalid="ignore"):
            memory.set_features((values[rows] - values[np.abs(rows - 1) % len(values)]).astype("f"))
        steps = np.diff(event_time)
        steps = steps[steps >= 0]
        at = self._progress[0]
        at["t"] = event_time[-1]
        at["step"] = np.median(steps) if len(steps) else 0
        at["mean_step"] = at["step"]
        self._latest = values[-1].copy()
        self._memory = memory
        self._regroup(int(baseline.seq[-1]))

    def stop(self) -> None:
        """Forget the samples, and keep the modes for the next `start`."""
        self._memory = None
        self._progress[:] = 0

    def use(self, used: Bools) -> None:
        """Say which columns may set modes apart. Any beyond those so far are new."""
        if extra := len(used) - len(self._used):
            right = (0, extra)
            self._readings = np.pad(self._readings, ((0, 0), (0, 0), right), constant_values=np.nan)
            self._latest = np.pad(self._latest, right, constant_values=np.nan)
            self._borders = np.pad(self._borders, ((0, 0), (0, 0), (0, 0), right))
            if self._scaler:
                self._scaler = units.widened(self._scaler, extra)
            if self._memory is not None:
                blank = Samples.evenly_spaced(np.full((1, len(used)), np.nan))
                self._memory.widen(blank, np.random.default_rng(0))
                self._memory.set_features(np.pad(self._memory.features, ((0, 0), right)))
        self._used = used
        self._arrays = None

    def update(
        self, samples: Samples, event_time: Floats, table: Array, at: tuple[int, int], learn: bool
    ) -> None:
        """Write each sample's mode into `table`, as `labelling.label` does, and learn it."""
        memory = self._memory
        assert memory is not None
        done = 0
        while done := labelling.label.call(
            samples.values,
            samples.timing,
            event_time,
            table,
            at,
            done,
            learn,
            self._arrays or self._gather_arrays(),
            memory.arrays,
        ):
            self._regroup(int(samples.seq[done - 1]))

    def place(self, samples: Samples) -> Ints:
        """The modes that a run of samples would get if they came next. Nothing changes."""
        results = np.zeros((len(samples), 2), np.int16)
        if self._memory is not None:
            scales, shapes, borders, tallies, at, latest = self._arrays or self._gather_arrays()
            labelling.label.call(
                samples.values,
                samples.timing,
                np.full(len(samples), np.nan),
                results.view(np.uint8),
                (0, 2),
                0,
                False,
                (scales, shapes, borders, tallies.copy(), at.copy(), latest.copy()),
                self._memory.arrays,
            )
        return results[:, 0].astype(np.int64)

    def of_states(self, readings: Floats) -> Ints:
        """The mode within whose borders each of (n, channels) `readings` lies, however far out."""
        ids: Ints = np.append(self._tallies["id"], 0)[self._classified(readings)]
        return ids

    def modes(self, channels: Sequence[str]) -> list[Mode]:
        """Every mode, the largest share first. There are none before `start`."""
        if self._memory is None or self._scaler is None:
            return []
        samples = self._tallies["samples"]
        shapes = units.standardised(self._readings, self._scaler)
        shapes[..., ~self._used] = np.nan
        telling = telling_channels(shapes, self._readings[:, 0], samples, channels)
        timed = self._tallies["seconds"].any()
        modes = [
            Mode(
                id=tally["id"],
                name=self._names.get(str(tally["id"])),
                share=tally["samples"] / max(samples.sum(), 1),
                samples=round(tally["samples"]),
                seconds=tally["seconds"] if timed else None,
                visits=tally["visits"],
                current=bool(tally["id"] == self._progress["current"][0]),
                channels=described,
            )
            for tally, described in zip(self._tallies, telling, strict=True)
        ]
        return sorted(modes, key=lambda mode: (-mode.share, mode.id))

    def name(self, id_: int, name: str | None) -> None:
        """Name a mode, or with None take its name away. KeyError if there is no such mode."""
        if id_ not in self._tallies["id"].tolist():
            raise KeyError(f"there is no mode {id_!r}")
        if name is None:
            self._names.pop(str(id_), None)
        else:
            self._names[str(id_)] = check_label(name)

    def _gather_arrays(self) -> ModeArrays:
        """The arrays for `labelling`. Whatever replaces one of them must clear `_arrays`."""
        assert self._scaler
        shapes = kernel_shapes(units.standardised(self._readings, self._scaler), self._used)
        changing = self._tallies, self._progress, self._latest
        self._arrays = self._scaler.table, shapes, self._borders, *changing
        return self._arrays

    def _classified(self, readings: Floats) -> Ints:
        """The index of each row's mode, or -1."""
        indices = np.full(len(readings), -1)
        if self._scaler:
            _, shapes, borders, *_ = self._arrays or self._gather_arrays()
            labelling.classify(self._scaler.scaled(readings), shapes, borders, indices)
        return indices

    def _regroup(self, seq: int) -> None:
        memory = self._memory
        assert memory is not None
        order = np.argsort(memory.seq, kind="stable")
        values = memory.values[order]
        owners = self._classified(values)
        scaler = Scaler(values)
        self._scaler = scaler
        scaled = scaler.scaled(values)
        scaled[:, ~self._used] = np.nan
        with np.errstate(all="ignore"):
            steps = np.clip(memory.features[order] / scaler.scale, -100, 100).astype(np.float32)
        size = len(memory)
        fewest = int(max(_SMALLEST_SHARE * size, _SHORTEST * size / memory.age, FEWEST_TO_FIT))
        tallies = self._tallies.copy()
        known = [
            Candidate(tallies[index], shape, np.flatnonzero(owners == index))
            for index, shape in enumerate(units.standardised(self._readings, scaler))
        ]
        # One that is not refitted stays as it was, which the present scales may not express.
        before = dict(zip(known, self._readings, strict=True))
        review = Review(scaled, steps, fewest, memory.seq[order], known, set(map(int, self._names)))
        at = self._progress[0]
        review.run(int(at["strangers"]))
        modes = review.candidates
        new = [each for each in modes if not each.id]
        for each in sorted(new, key=lambda each: each.rows.min(initial=size)):
            each.tally["id"] = self._next_id(modes)
            each.tally["seconds"] = each.tally["samples"] * at["mean_step"]
        kept = self._lasting(modes, seq)
        self._tallies = np.array([modes[k].tally for k in kept], TALLY)
        self._readings = np.array(
            [units.in_units(m.shape, scaler) if m.refitted else before[m] for m in modes]
        )[kept]
        self._borders = np.ascontiguousarray(review.borders[np.ix_(kept, kept)])
        self._arrays = None
        at["nearest"] = 0
        if new:
            at["visited"] = review.latest.id
        if at["current"] not in self._tallies["id"]:
            at["current"] = 0
        # Ramps are strangers too, so a run that showed nothing new must be longer next time.
        needed = int(1.25 * fewest * memory.age / size)
        in_vain = at["strangers"] >= at["due_strangers"] > 0 and not new
        at["due_strangers"] = max(needed, 2 * at["due_strangers"] * in_vain)
        at["strangers"] *= not new
        doubtful = any(
            str(mode.id) not in self._names
            and mode.tally["visits"] <= 1
            and 0 < len(mode.rows) < _DOUBTFUL_SHARE * size
            and mode not in new
            for mode in (modes[k] for k in kept)
        )
        at["due_taken"] = memory.taken + max(size // 3 if in_vain or doubtful else size, _SHORTEST)

    def _next_id(self, modes: list[Candidate]) -> int:
        taken = {each.id for each in modes}
        self._last_id = self._last_id % MAX_MODE_ID + 1
        return self._next_id(modes) if self._last_id in taken else self._last_id

    def _lasting(self, modes: list[Candidate], seq: int) -> list[int]:
        """All but the unnamed modes that have become rare, or that memory lost long ago."""
        remembered = sum(len(each.rows) for each in modes)
        total = sum(each.tally["samples"] for each in modes)
        kept = []
        for index, mode in enumerate(modes):
            tally = mode.tally
            is_over = tally["visits"] <= 1 and seq - tally["last_seq"] > tally["samples"]
            least = _SMALLEST_SHARE if is_over else _LASTING_SHARE
            is_recent = 2 * tally["last_seq"] >= seq - _HORIZON and len(modes) < MOST_MODES
            if (
                len(mode.rows) >= least * remembered
                or (tally["samples"] >= least * total and is_recent)
                or str(mode.id) in self._names
            ):
                kept.append(index)
        return kept or [0]
