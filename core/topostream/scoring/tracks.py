"""A track is what is known of one view of one channel: its level, and how far it normally strays.

There are three views: the reading itself, the reading less what its partners predict, and the
reading less the nominal cycle. `watch` treats them alike.
"""

from typing import Any, TypeAlias

import numpy as np

from topostream.arrays import Array, Bools, Floats
from topostream.kernels.jit import Direct, exact_kernel

# One element of a structured array. Inside a kernel its fields are attributes.
Record: TypeAlias = Any

OWN, RELATION, CYCLE = range(3)
VIEWS = 3

# What is measured of a track, each as a square: the error of a one-step prediction, the fast and
# the slow mean's distance from the level, the fast mean's from the long-run centre, and the
# running mean of squared errors.
SPIKE, FAST, SLOW, RANGE, NOISE = range(5)
FEATURES = 5

# The first four come from a channel's own view; each other view gives its strongest.
PARTS = ("spike", "level", "noise", "stuck", "relation", "cycle")

# Levels a track may go back to without alarm. The first is used once; the rest were accepted.
KNOWN = 5
# With this much wander a track is adrift: its level says little about its next value.
ADRIFT = 0.4
# A hold on a relation or a cycle fades this many times sooner than a level's, and a jump later.
TRUST = 8.0
# The smallest limit: a ten-thousandth of the channel's unit, squared.
FLOOR = 1e-8
# A counter steps back, as when it is reset, less often than this.
_RESETS = 0.01

_NUMBERS = (
    "count",  # samples learned
    "period",  # in samples, for a cycle's track
    "last",  # the latest value, less `offset`
    "guess",  # the prediction for it
    "lone",  # whether it was wild, and so replaced by the guess
    "fast",
    "slow",
    "level",  # the running mean that stands for normal
    "scatter",  # variance about `level`
    "wander",  # the share of `scatter` that is slow
    "centre",  # the long-run mean
    "spread",  # variance about `centre`
    "low",  # the extremes of `slow` in the baseline
    "high",
    "bottom",  # the extremes of all healthy values
    "top",
    "far",  # the smallest jump that is held, squared
    "lagged",  # the moments of the one-step predictor
    "carried",
    "carry",  # its coefficient in the baseline, which saw the channel change state
    "fourth",  # the fourth moment of its errors
    "grain",  # the smallest step seen; 0 if none
    "leap",  # the latest step taken while not held
    "echo",  # the smallest that has started a hold on a constant channel
    "echoes",  # how often it has
    "rises",  # healthy steps up, and down
    "falls",
    "rare",  # the level of a rare, far state in the baseline; 0 if there was none
    "reading",  # the latest value as it came
    "run",  # how often it has been repeated; -1 while resting
    "longest",  # the longest run in health
    "resting",  # a value at which a run of any length is normal
    "moving",  # the share of samples that differ from the one before
    "absent",  # samples since the last value
    "pause",  # the usual number of those
    "calm",  # samples since the last alarm
    "rested",  # the same, when the hold began
    "age",  # samples for which it has been held; 0 if it is not
    "offset",  # the jump being held
    "before",  # the level it jumped from
    "sudden",  # how much of a held departure came abruptly, squared
    "burden",  # samples ever spent held
    "spike",  # the latest evidence, by part
    "shift",
    "noise",
    "stuck",
)
_PER_FEATURE = (
    "size",  # now
    "variance",  # its mean in health
    "peak",  # its fading maximum in health
    "least",  # the limit the baseline called for, which is never forgotten
    "limit",
    "worst",  # its maximum while held
)
TRACK = np.dtype(
    [(name, "<f8") for name in _NUMBERS]
    + [(name, "<f8", (FEATURES,)) for name in _PER_FEATURE]
    + [("known", "<f8", (KNOWN,))]
)

# What `watch` needs to know of the whole stream.
CONTEXT = np.dtype(
    [
        ("wandering", "<f8"),  # from 0, a steady stream, to 1
        ("longest_hold", "<f8"),
        ("period", "<f8"),  # in samples; 0 if there is none
        ("margin", "<f8"),  # a limit is at least this multiple of the peak,
        ("sigmas", "<f8", (FEATURES,)),  # and this multiple of the variance
        ("spans", "<f8", (FEATURES,)),  # samples between independent values
        ("trusting", "?"),  # learn everything and judge nothing
        ("learning", "?"),
        ("absorbed", "?"),  # whether the latest sample ended a hold by taking it as normal
    ]
)

_POSITIONS = ("last", "fast", "slow", "level", "centre")


def blank(*shape: int) -> Array:
    tracks = np.zeros(shape, TRACK)
    tracks["known"] = np.nan
    return tracks


def calibrate(context: Array, channels: int, tune: Record) -> None:
    """Set the multiples that give noise about the same chance of an alarm on any stream.

    A Gaussian passes z with a chance of about exp(-z² / 2). So z² grows by 2 ln(channels), and
    shrinks by 2 ln(span) for a mean that takes a new value only once in `span` samples.
    """
    looks = 2.0 * np.log(channels)
    spans = np.array([1, 2, 0, 2, 1]) * tune["fast"]
    spans[SLOW] = 2 * tune["slow"]
    sigmas = tune["level"] ** 2 + looks - 2.0 * np.log(spans)
    sigmas[SPIKE], sigmas[RANGE] = tune["spike"] ** 2 + looks, tune["range"] ** 2 + looks
    sigmas[NOISE] = tune["noise"] ** 2
    context["sigmas"], context["spans"] = sigmas, spans
    # Records are broken more often among more channels. Tails are taken to be exponential.
    context["margin"] = (tune["margin"] * (1.0 + np.log(channels) / tune["tail"])) ** 2


@Direct
def any_held(tracks: Array, within: int) -> bool:
    """Whether a track is held that has had a value within so many samples."""
    held = False
    for j in range(len(tracks)):
        for view in range(VIEWS):
            held |= tracks[j, view].age > 0.0 and tracks[j, view].absent < within
    return held


@exact_kernel
def wandering(tracks: Array, tuning: Array) -> float:
    """How surely some channel moves slowly in a way that none of its views explains."""
    most = 0.0
    for j in range(len(tracks)):
        own, least = tracks[j, OWN], 1.0
        for view in range(VIEWS):
            if tracks[j, view].count >= own.count / 4:
                least = min(least, tracks[j, view].wander)
        # A counter climbs whatever the rest do, so it says nothing of them.
        if own.falls >= _RESETS * own.rises:
            most = max(most, least)
    return float(min(1.0, max(0.0, 2.0 * most / tuning[0].wander - 1.5)))


def rebase(tracks: Array, channel: int, change: Floats, variance: float) -> None:
    """Carry a relation's track over to new partners, or start again if they leave more `variance`.

    `change` is each channel's gain in weight.
    """
    track, used = tracks[channel, RELATION], np.flatnonzero(change)
    if variance > track["spread"]:
        tracks[channel, RELATION] = blank(1)[0]
        return
    for name in _POSITIONS:
        track[name] -= (change[used] * tracks[name][used, OWN]).sum()
    track["least"], track["known"] = 0.0, np.nan


def know_rare_states(own: Array) -> None:
    """Make each rare state a known level, so that the wide limits it called for need not last."""
    shown = own["rare"] != 0.0
    own["known"][shown, 1], own["least"][shown] = own["rare"][shown], 0.0


def adopt(tracks: Array, fresh: Array, chosen: Bools) -> None:
    """Make what `fresh` has learned normal for the `chosen` tracks, as well as what they knew."""
    old, new = tracks[chosen], fresh[chosen]
    old["known"][:, 2:] = old["known"][:, 1:-1]
    old["known"][:, 1] = old["level"]
    # A livelier state is known only from these few samples, so its limits get their doubt.
    livelier = (new["variance"] > 2.0 * old["variance"] + FLOOR).any(axis=1)
    old["count"][livelier] = np.minimum(old["count"], new["count"])[livelier]
    for name in ("variance", "peak", "least", "limit", "scatter", "spread", "far"):
        old[name][livelier] = np.maximum(old[name], new[name])[livelier]
    old["bottom"], old["top"] = (
        np.fmin(old["bottom"], new["bottom"]),
        np.fmax(old["top"], new["top"]),
    )
    for name in (*_POSITIONS, "size"):
        old[name] = new[name]
    old["resting"] = np.where(old["stuck"] > 1.0, old["reading"], old["resting"])
    for name in ("age", "offset", "sudden", "worst", "run", "burden", "lone"):
        old[name] = 0.0
    tracks[chosen] = old
