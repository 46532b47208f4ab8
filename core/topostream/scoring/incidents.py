"""Groups outliers into incidents."""

import math
from typing import Any, Self

import numpy as np

from topostream.arrays import Array, Bools, Floats, Floats32, Ints
from topostream.kernels.jit import inlined
from topostream.schema.incidents import Blame, Incident, Resolution
from topostream.scoring.tracks import PARTS, Record

# An incident ends after this many samples without an outlier.
QUIET = 20
# After this many, an outlier on a channel that had no part in it starts another.
_PAUSE = 3
# Samples that lack the guilty channel say nothing of it, but no incident waits longer than this.
_BLIND = 200
# A fault has this long to spread. Later, a worse one on an unrelated channel takes over,
_SPREADING = 200
# if it is the worst within this many samples of its first alarm.
_ABRUPT = 8
# Channels that joined after this share of an incident are not accepted automatically with it.
_LATE = 0.1
_NAMED = 5
_PARTS = len(PARTS)
_RELATION = PARTS.index("relation")

CASE = np.dtype(
    [(name, "<i8") for name in ("age", "id", "last", "peak_seq", "signal", "lead", "quiet")]
    + [("absorbed", "<i8"), ("superseded", "<i8")]
    + [(name, "<f8") for name in ("start", "end", "peak")]
    + [("now", "<f8"), ("previous", "<f8")]  # the latest time believed, and the latest given
    + [("claimed", "<f8")]  # the first outlier's time, while that is in doubt
)
SUSPECT = np.dtype(
    [(name, "<f8") for name in ("blame", "most", "observed", "expected")]
    + [("since", "<i8")]  # the `seq` at which its present trouble began; 0 if it has none
    + [("quiet", "<i8")]  # its readings since it last alarmed
    + [("led", "<i8")]  # whether it has ever been blamed first
)


class Incidents:
    """The open incident: one `CASE`, whose id is 0 if there is none, and a `SUSPECT` a channel."""

    def __init__(self, case: Array, suspects: Array) -> None:
        self.case, self.suspects = case, suspects
        # Samples since it opened, the first included; 0 if none is open. A copy, for speed.
        self.age = int(case["age"][0])

    @classmethod
    def none(cls, channels: int) -> Self:
        case = np.zeros(1, CASE)
        case["now"] = case["previous"] = np.nan
        return cls(case, np.zeros(channels, SUSPECT))

    @property
    def extent(self) -> tuple[int, int]:
        """Samples from its first outlier to its last, and samples since."""
        _, first, last, *_ = self.case.item()
        length = last - first + 1
        return length, self.age - length

    @property
    def latecomers(self) -> Bools:
        """The channels that are alarming, but have not been for nearly the whole incident."""
        late = self.suspects["since"] > self.case["id"][0] + _LATE * self.age
        return np.asarray(late & (self.suspects["quiet"] < _PAUSE))

    def widen(self, channels: int) -> None:
        extra = np.zeros(channels - len(self.suspects), SUSPECT)
        self.suspects = np.concatenate([self.suspects, extra])

    @property
    def ending(self) -> Resolution:
        """Why `extend` said that the open incident must be closed."""
        case = self._fields()
        if case["superseded"]:
            return "superseded"
        if not case["quiet"]:
            return "no_data"
        return "accepted_automatically" if case["absorbed"] else "recovered"

    def close(self, resolution: Resolution, names: list[str]) -> Incident:
        incident, case = self.record(names), self._fields()
        incident.end, incident.end_seq = _number(case["end"]), case["last"]
        incident.resolution = resolution
        self.case, self.suspects = np.zeros(1, CASE), np.zeros(len(self.suspects), SUSPECT)
        self.case["now"], self.case["previous"], self.age = case["now"], case["previous"], 0
        return incident

    def record(self, names: list[str]) -> Incident:
        case, blame = self._fields(), self.suspects["blame"].tolist()
        total, channels = sum(blame), []
        for j in sorted(range(len(blame)), key=blame.__getitem__, reverse=True)[:_NAMED]:
            part, most, observed, expected, since, _, _ = self.suspects.item(j)
            # A channel that has had most of the blame at some time is named, however briefly,
            # and so is one that keeps alarming in the shadow of a worse fault.
            lasting = 0 < since <= case["last"] - QUIET
            if part > 0.0 and (part >= 0.02 * total or most > 0.25 or lasting):
                share = part / total
                channels.append(
                    Blame(name=names[j], share=share, observed=observed, expected=expected)
                )
        return Incident(
            id=case["id"],
            start=_number(case["start"]),
            peak_score=case["peak"],
            peak_seq=case["peak_seq"],
            signal=PARTS[case["signal"]],
            channels=channels,
        )

    def _fields(self) -> dict[str, Any]:
        return dict(zip(CASE.names or (), self.case.item(), strict=True))


def _number(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


@inlined
def _alarming(evidence: Floats, channel: int) -> bool:
    """Whether a channel alarms by itself. A relation may be broken by a partner."""
    alone = False
    for part in range(_PARTS):
        alone |= part != _RELATION and evidence[channel, part] > 1.0
    return alone


@inlined
def _follow_suspect(suspect: Record, alarming: bool, value: float, seq: int) -> None:
    if alarming:
        suspect.since, suspect.quiet = suspect.since or seq, 0
    elif not math.isnan(value):
        suspect.quiet += 1
        suspect.since *= suspect.quiet < QUIET


@inlined
def _separate(suspects: Array, partners: Ints, lead: int, seq: int) -> bool:
    """Whether the channel now blamed first is new to the incident, and unrelated to those in it."""
    new = suspects[lead]
    if new.led or 0 < new.since < seq - _ABRUPT:
        return False
    for j in range(len(suspects)):
        if 0 < suspects[j].since < seq - _ABRUPT:
            for k in range(partners.shape[1]):
                if partners[j, k] == lead or partners[lead, k] == j:
                    return False
    return True


@inlined
def _read_time(case: Record, when: Record) -> None:
    # With a counted period every sample is `on_time`, so that alone is not enough.
    if when.on_time and not (when.gap or when.t < case.previous or math.isnan(when.t)):
        case.now = when.t


@inlined
def _confirm_start(case: Record) -> None:
    """A doubted time was true if the clock has since passed it, as it does after a gap."""
    if case.start <= case.claimed <= case.now:
        case.start, case.end = case.claimed, max(case.end, case.claimed)
    case.claimed = np.nan


@inlined
def _date(case: Record, when: Record) -> None:
    """Open the incident, or move its end. The last believed time stands in for one in doubt."""
    if not case.id:
        doubted = not (math.isnan(case.now) or math.isnan(when.t) or when.t == case.now)
        case.id, case.claimed = when.seq, when.t if doubted else np.nan
        case.start = case.end = case.now if doubted else when.t
    elif when.t == case.now:
        _confirm_start(case)
        case.end = case.end if when.t < case.start else when.t


@inlined
def extend(
    case: Record,
    suspects: Array,
    when: Record,
    point: tuple[Floats, Floats, float, bool, Floats32, Ints, Floats32],
    absorbed: bool,
    evidence: Floats,
    partners: Ints,
) -> bool:
    """Take in a point, unless the open incident must be closed first. Return whether it must."""
    values, expected, score, outlier, parts, blamed, shares = point
    seq, lead = when.seq, blamed[0]
    _read_time(case, when)
    if not outlier:
        if case.id:
            case.age += 1
            case.absorbed |= absorbed
            case.quiet += not math.isnan(values[case.lead])
            if case.quiet >= QUIET or seq - case.last >= _BLIND:
                _confirm_start(case)
                return True
        case.previous = when.t
        return False
    if case.id and case.quiet >= _PAUSE and suspects[lead].most < 0.05:
        _confirm_start(case)
        return True
    settled = case.age >= _SPREADING and case.quiet < _PAUSE
    if settled and _alarming(evidence, lead) and _separate(suspects, partners, lead, seq):
        case.superseded = 1
        return True
    _date(case, when)
    case.previous = when.t  # not sooner: a row that ends an incident is read again
    suspects[lead].led = 1
    for j in range(len(suspects)):
        _follow_suspect(suspects[j], j == lead or _alarming(evidence, j), values[j], seq)
    case.age += 1
    case.last, case.lead, case.quiet, case.absorbed = seq, lead, 0, 0
    if score > case.peak:
        case.peak, case.peak_seq, case.signal = score, seq, 0
        for part in range(len(parts)):
            if parts[part] > parts[case.signal]:
                case.signal = part
    for k in range(len(blamed)):
        if blamed[k] >= 0:
            suspect, weight = suspects[blamed[k]], shares[k] * score
            suspect.blame += weight
            if weight > suspect.most:
                suspect.most = weight
                suspect.observed, suspect.expected = values[blamed[k]], expected[blamed[k]]
    return False
