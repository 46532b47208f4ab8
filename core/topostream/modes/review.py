"""One regrouping of the remembered samples, in which each mode keeps its identity."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.modes import labelling
from topostream.modes.grouping import Grouping
from topostream.modes.labelling import TALLY

MOST_MODES = 12
# With fewer remembered samples a mode keeps the shape it had.
FEWEST_TO_FIT = 8
# A mode is searched for valleys again once this share of its remembered samples is new.
_NEW_SHARE = 0.5
# Samples that scatter this much more than the whole stream does are unrelated excursions.
_SCATTERED = 2.0
# A mode takes samples up to this many times the squared distance that this share of its own keep.
_REACH = 2.0
_REACH_SHARE = 0.97
# Modes so many spreads apart need no search for a valley. A channel counts beyond its first spread.
_CLEAR = 10.0


@dataclass(eq=False)
class Candidate:
    """A mode during a review.

    Parameters
    ----------
    tally : Its `TALLY` record. The id is 0 if it is new.
    shape : (2, channels) its standardised centre and spread, NaN where unknown.
    rows : Its remembered samples.
    refitted : Whether this review has changed its shape.
    """

    tally: Array
    shape: Floats
    rows: Ints
    refitted: bool = False

    @property
    def id(self) -> int:
        return int(self.tally["id"])


def kernel_shapes(shapes: Floats, used: Bools | bool = True) -> Floats32:
    """(modes, 2, channels) centres and spreads, as `labelling` takes them."""
    known = ~np.isnan(shapes.sum(axis=1))
    table = np.empty(shapes.shape, np.float32)
    table[:, labelling.CENTRE] = np.where(known, shapes[:, 0], 0)
    table[:, labelling.PRECISION] = (used & known.any(axis=0)) / np.where(known, shapes[:, 1], 1)
    return table


class Review:
    """Splits modes that have a valley, merges those with none between them, and refits them.

    Parameters
    ----------
    scaled, steps, fewest : As for `Grouping`.
    seq : (n,) each sample's number.
    candidates : The modes so far.
    named : The ids of those that have a name, which are never merged away.

    Attributes
    ----------
    borders : Between the `candidates`, as `labelling` takes them, once `run` is done.
    """

    def __init__(
        self,
        scaled: Floats32,
        steps: Floats32,
        fewest: int,
        seq: Ints,
        candidates: list[Candidate],
        named: set[int],
    ) -> None:
        self.candidates = candidates
        self.borders = np.zeros((0, 0, 2, scaled.shape[1]), np.float32)
        self._grouping = Grouping(scaled, steps, fewest)
        self._scaled = scaled
        self._fewest = fewest
        self._seq = seq
        self._named = named
        channels = int(np.count_nonzero((scaled == scaled).any(axis=0)))
        self._usual = labelling.usual_distance(channels)
        self._owners = np.full(len(seq), -1)
        self._distances = np.full(len(seq), np.inf)
        # By the two modes and their sizes, so that a pair is tested again only if it has changed.
        self._planes = dict[tuple[Candidate, Candidate, int, int], Floats32 | None]()

    def run(self, strangers: int) -> None:
        """Afterwards `candidates` are the modes, and the new ones have their time counted.

        `strangers` is how many of the stream's latest samples have been far from every mode.
        """
        known = list(self.candidates)
        counted_in = np.zeros(len(self._seq), np.int64)
        if known:
            self._measure()
            for each in known:
                counted_in[each.rows[self._distances[each.rows] <= each.tally["reach"]]] = each.id
            self._try_strangers(strangers)
        else:
            self._add(self._grouping.split(np.arange(len(self._seq)), MOST_MODES))
        for each in filter(self._has_changed, known):
            self._examine(each)
        self.candidates = list(filter(self._holds_up, self.candidates)) or self.candidates[:1]
        self._merge()
        # A straight cut can take a slice off a third group.
        if self._assign():
            self.candidates = list(filter(self._holds_up, self.candidates)) or self.candidates[:1]
            self._merge()
            self._assign(refit=False)
        self._measure()
        for each in self.candidates:
            if each.refitted:
                own = np.sort(self._distances[each.rows])[: int(_REACH_SHARE * len(each.rows))]
                each.tally["reach"] = _REACH * own.max(initial=self._usual)
        if not all(each.id for each in self.candidates):
            self._recount(counted_in)

    @property
    def latest(self) -> Candidate:
        """The mode of the newest remembered sample."""
        return self.candidates[max(self._owners[-1], 0)]

    def _shapes(self) -> Floats:
        return np.array([each.shape for each in self.candidates])

    def _measure(self) -> None:
        self._owners[:] = -1
        for index, each in enumerate(self.candidates):
            self._owners[each.rows] = index
        shapes = kernel_shapes(self._shapes())
        labelling.measure(self._scaled, shapes, self._owners, self._distances)

    def _assign(self, refit: bool = True) -> bool:
        """Put each sample on its side of the borders. Return whether that changed a mode much."""
        labelling.classify(self._scaled, kernel_shapes(self._shapes()), self.borders, self._owners)
        changed = False
        for index, each in enumerate(self.candidates):
            before = len(each.rows)
            each.rows = np.flatnonzero(self._owners == index)
            if refit and each.refitted and abs(len(each.rows) - before) > 0.1 * before + 5:
                changed = True
                self._fit(each)
        return changed

    def _fit(self, mode: Candidate) -> None:
        if len(mode.rows) >= FEWEST_TO_FIT:
            shape = self._grouping.shape(mode.rows)
            mode.shape = np.where(np.isnan(shape), mode.shape, shape)
            mode.refitted = True

    def _try_strangers(self, count: int) -> None:
        """Make a mode of the latest run of strangers. Its first half may be the way there."""
        ages = self._seq[-1] - self._seq
        is_stranger = (self._distances > self._usual) & (self._owners >= 0) & (ages < 1.5 * count)
        later = np.flatnonzero(is_stranger & (2 * ages < count))
        if len(later) < max(FEWEST_TO_FIT, self._fewest / 3) or len(self.candidates) >= MOST_MODES:
            return
        self._add([later])
        self.candidates[-1].rows = np.flatnonzero(is_stranger)
        if not self._holds_up(self.candidates[-1]):
            self.candidates.pop()
            return
        for each in self.candidates[:-1]:
            each.rows = each.rows[~is_stranger[each.rows]]

    def _has_changed(self, mode: Candidate) -> bool:
        new = mode.rows[self._seq[mode.rows] > mode.tally["examined_seq"]]
        strangers = np.count_nonzero(self._distances[new] > self._usual)
        mostly_new = len(new) >= max(_NEW_SHARE * len(mode.rows), FEWEST_TO_FIT)
        return bool(mostly_new or strangers >= 0.75 * self._fewest)

    def _examine(self, mode: Candidate) -> None:
        """The part that has most of the mode's own samples carries it on. The rest are new."""
        parts = self._grouping.split(mode.rows, MOST_MODES + 1 - len(self.candidates))
        own = (self._seq <= mode.tally["examined_seq"]) | (self._distances <= self._usual)
        own = own & (self._distances <= mode.tally["reach"])
        heir = max(parts, key=lambda part: np.count_nonzero(own[part]))
        mode.tally["examined_seq"] = self._seq[-1]
        if np.count_nonzero(own[heir]) >= FEWEST_TO_FIT:
            mode.rows = heir
            self._fit(mode)
        else:
            mode.rows = heir[:0]
        self._add([part for part in parts if part is not mode.rows])

    def _add(self, parts: list[Ints]) -> None:
        for rows in parts[: MOST_MODES - len(self.candidates)]:
            tally = np.zeros(1, TALLY)[0]
            tally["examined_seq"] = self._seq[-1]
            self.candidates.append(Candidate(tally, self._grouping.shape(rows), rows, True))

    def _holds_up(self, mode: Candidate) -> bool:
        spreads = mode.shape[1]
        scattered = np.count_nonzero(spreads > _SCATTERED) > np.count_nonzero(spreads <= _SCATTERED)
        return bool(mode.id or (len(mode.rows) >= 0.75 * self._fewest and not scattered))

    def _merge(self) -> None:
        while pair := self._draw_borders():
            gone, kept = pair
            for field in ("samples", "seconds"):
                kept.tally[field] += gone.tally[field]
            kept.tally["visits"] = max(kept.tally["visits"], gone.tally["visits"])
            kept.rows = np.sort(np.concatenate([kept.rows, gone.rows]))
            self._fit(kept)
            self.candidates.remove(gone)

    def _draw_borders(self) -> list[Candidate] | None:
        """Stop at the closest two with no valley between them: the one to go, and the other.

        Where no valley is sought, the border lies half way.
        """
        modes = self.candidates
        centres, spreads = self._shapes().transpose(1, 0, 2)
        pooled = np.sqrt((spreads[:, None] ** 2 + spreads**2) / 2)
        gaps = centres - centres[:, None]
        unknown = np.isnan(gaps)
        gaps[unknown] = 0
        pooled[unknown] = 1
        apart = gaps / pooled
        excess = np.maximum(np.abs(apart) - 1, 0.01 * np.abs(apart))
        weights = np.copysign(excess, apart) / pooled
        weights /= np.maximum((weights * gaps).sum(axis=2, keepdims=True), 1e-12)
        middles = np.where(unknown, 0, centres - gaps / 2)
        self.borders = np.stack([weights, middles], axis=2).astype(np.float32)
        distances = (excess**2).sum(axis=2).tolist()
        filled = [index for index, each in enumerate(modes) if len(each.rows) >= FEWEST_TO_FIT]
        for a, b in sorted(combinations(filled, 2), key=lambda pair: distances[pair[0]][pair[1]]):
            if distances[a][b] >= _CLEAR**2:
                break
            gone, kept = sorted([modes[a], modes[b]], key=self._standing)
            rows = modes[a].rows, modes[b].rows
            key = modes[a], modes[b], len(rows[0]), len(rows[1])
            if key not in self._planes:
                self._planes[key] = self._grouping.border(*rows, apart[a, b], anew=not gone.id)
            if (plane := self._planes[key]) is not None:
                self.borders[a, b] = plane
                self.borders[b, a] = -plane[0], plane[1]
            elif gone.id not in self._named:
                return [gone, kept]
        return None

    def _standing(self, mode: Candidate) -> tuple[bool, bool, float, int]:
        """Of two modes that merge, the one that stands higher keeps its id."""
        return mode.id in self._named, mode.id > 0, float(mode.tally["samples"]), len(mode.rows)

    def _recount(self, counted_in: Ints) -> None:
        """Give new modes their past, as the remembered samples tell it, and take it from others."""
        gaps = np.diff(self._seq, prepend=self._seq[0] - 1)
        # A long gap is more likely a freeze than a stay.
        weights = np.minimum(gaps, 20 * gaps.mean())
        path = self._owners[self._distances <= self._usual]
        entered = path[np.diff(path, prepend=-1) != 0]
        for index, each in enumerate(self.candidates):
            tally = each.tally
            tally["visits"] = max(tally["visits"], np.count_nonzero(entered == index), 1)
            if each.id:
                continue
            rows = each.rows[self._distances[each.rows] <= tally["reach"]]
            tally["samples"] = weights[rows].sum()
            tally["last_seq"] = self._seq[each.rows].max(initial=0)
            for old in (other.tally for other in self.candidates if other.id):
                lost = weights[rows[counted_in[rows] == old["id"]]].sum()
                kept = 1 - min(lost / max(old["samples"], 1), 0.9)
                old["samples"] *= kept
                old["seconds"] *= kept
