"""Gets a model that was learned earlier, or elsewhere, ready to replace a stream's present one."""

import numpy as np

from topostream.model import channel_changes
from topostream.model.pipeline import Pipeline
from topostream.model.recent_samples import RecentSamples
from topostream.model.versions import Learned, in_force
from topostream.preprocessing.clock import Clock
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.schema.settings import Settings


def bring_up_to_date(learned: Learned, present: Learned) -> None:
    """Give `learned` the present settings, channels and latest samples. `present` is not changed.

    Raise `ValueError` if it is not a model of this stream, or has no channel that is still wanted.
    """
    pipeline = learned.pipeline
    live = present.pipeline
    known = pipeline.channels.names
    if live.channels.names[: len(known)] != known:
        raise ValueError("the model was learned from other channels than this stream's")
    if channel_changes.leaves_no_channel(pipeline, present.settings):
        raise ValueError("every channel that the model knows is now ignored")
    pipeline.add_channels(live.channels.names[len(known) :])
    pipeline.map_set.number_after(live.map_set)
    if learned.settings.period != present.settings.period or not learned.finder.period:
        learned.finder = present.finder
    _configure(pipeline, present.settings, learned.finder)

    pipeline.resume()
    _append(pipeline.recent, live.recent)
    pipeline.channels.note(pipeline.recent.last()[0])
    pipeline.admit()
    if live.channels.retired[pipeline.channels.active].all():
        raise ValueError("every channel that the model knows has since been retired")
    pipeline.retire(np.flatnonzero(live.channels.retired))
    pipeline.interruptions.downtime = live.interruptions.downtime
    pipeline.interruptions.restart = live.interruptions.restart


def _configure(pipeline: Pipeline, settings: Settings, finder: PeriodFinder) -> None:
    """Maps that must start again do so on the model's own samples, which may be the healthier."""
    old = pipeline.settings
    new = in_force(settings, finder)
    # These two would restart the warm-up, and with it hide which maps need it.
    alike = old.model_copy(update={"baseline": new.baseline, "interval": new.interval})
    pipeline.configure(new, Clock(new.period, new.timezone), new.restarts(alike))
    if new.channel_info != old.channel_info:
        channel_changes.apply(pipeline, old)


def _append(recent: RecentSamples, live: RecentSamples) -> None:
    """The scorer catches up on the live samples, and new channels warm up on them."""
    samples, event_time = live.last()
    newest = recent.last(1)[0].seq[-1]
    first = int(np.searchsorted(samples.seq, newest, "right"))
    recent.add(samples[first:], event_time[first:])
