"""Chooses the channels that leave a model: those that are named, and those long silent."""

from collections.abc import Iterable

import numpy as np

from topostream.arrays import Ints
from topostream.model.pipeline import REVIEW_EVERY, Pipeline

# A channel retires after this long without a value; in a stream without times, this many samples.
_RETIRE_SECONDS = 30 * 86_400
_RETIRE_SAMPLES = 100_000


def chosen(pipeline: Pipeline, names: Iterable[str], silent_for: int) -> Ints:
    """The positions of `names`, but for any with a value in the latest `silent_for` samples."""
    known = pipeline.channels.names
    wanted = set(names)
    if unknown := wanted - set(known):
        raise KeyError(f"there is no channel {min(unknown)!r}")
    leaving = np.array([name in wanted for name in known], bool)
    if silent_for:
        leaving &= np.isnan(pipeline.recent.last(silent_for)[0].values).all(axis=0)
    return np.flatnonzero(leaving)


def review(pipeline: Pipeline) -> list[str]:
    """Note each channel's silence. Return those that should retire, unless none would stay."""
    if not pipeline.scorer:
        return []
    channels = pipeline.channels
    latest, _ = pipeline.recent.last(1)
    if not np.isnan(latest.values).any():
        channels.review(latest)
        return []
    recent, event_time = pipeline.recent.last()
    silences = channels.review(recent)
    if silences.max() < REVIEW_EVERY:
        return []
    # Counted in usual steps, so that neither a stop nor a wild time retires anything.
    steps = np.diff(event_time)
    steps = steps[steps > 0]
    longest = _RETIRE_SECONDS / np.median(steps) if len(steps) else _RETIRE_SAMPLES
    silent = (silences >= max(longest, REVIEW_EVERY)) & ~channels.retired
    if silent[channels.active].all():
        return []
    return [channels.names[index] for index in np.flatnonzero(silent)]
