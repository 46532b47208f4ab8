"""What the latest samples say about a stream's channels and feed."""

import numpy as np

from topostream.arrays import Floats
from topostream.model.channels import ActiveChannels
from topostream.model.dispatcher import Dispatcher
from topostream.model.health import SensorHealth
from topostream.model.pipeline import REVIEW_EVERY, Pipeline
from topostream.preprocessing.aligner import Aligner
from topostream.samples import Samples
from topostream.schema.incidents import foremost
from topostream.schema.period import AUTO
from topostream.schema.points import OFF
from topostream.schema.responses import ChannelState, Downtime, ModelStatus
from topostream.schema.settings import Settings

_LOOKED_AT = 500
# A channel with no value in this many samples is called missing.
_ABSENT = 100
LATE_READINGS = (
    "Some readings come too late for their rows. Raise lateness, or check the sensors' clocks."
)


def of_stream(dispatcher: Dispatcher, aligner: Aligner | None, health: SensorHealth) -> ModelStatus:
    """The status of the pipeline, with the incidents, the sensors' health and the feed's timing."""
    found = of(dispatcher.pipeline, dispatcher.period_finder.period)
    found.incidents = dispatcher.incidents
    found.incident = foremost(found.incidents)
    latest = dispatcher.library.recent_incidents + found.incidents
    found.health = health.grades(dispatcher.pipeline, latest)
    found.interval = dispatcher.clock.interval
    if aligner:
        found.late_readings = aligner.late
        found.notes += [LATE_READINGS] if aligner.is_losing_readings else []
    return found


def of(pipeline: Pipeline, period_found: str | int | None) -> ModelStatus:
    """The status of a pipeline, with notes that tell the user what to look into."""
    recent, event_time = pipeline.recent.last(_LOOKED_AT)
    settings = pipeline.settings
    live = pipeline.scorer is not None
    states = _channel_states(pipeline.channels, recent, live)
    settling = _settling(pipeline)
    states |= dict.fromkeys(settling, "settling")
    rare = [] if pipeline.channels.all_active or not live else pipeline.too_rare()
    notes = _notes({n: s for n, s in states.items() if n not in rare}, recent, event_time, settings)
    notes += _control_notes(pipeline, settling)
    if rare:
        notes.append(
            f"Too few values to be scored: {_listed(rare)}. "
            "Set an interval, with a hold as long as the pauses between them."
        )
    stepped = pipeline.scorer.stepped_in_baseline if pipeline.scorer else []
    if stepped and not pipeline.baseline_chosen:
        notes.append(
            f"The baseline holds a step in {_listed(stepped)}, so both levels count as normal. "
            "If one was a fault, relearn from a healthy range."
        )
    if period_found:
        unit = " samples" if isinstance(period_found, int) else ""
        notes.append(f"Found a period of {period_found}{unit}.")
    return ModelStatus(
        state="live" if live else "warming",
        warm_up=pipeline.warm_up,
        channel_states=states,
        missing_for=_missing_for(pipeline, states),
        downtime=downtime(pipeline),
        notes=notes,
        period=None if settings.period == AUTO else settings.period,
    )


def downtime(pipeline: Pipeline) -> Downtime | None:
    if kind := pipeline.interruptions.downtime.kind:
        return "off" if kind == OFF else "maintenance"
    return "restart" if _settling(pipeline) else None


def _channel_states(
    channels: ActiveChannels, recent: Samples, live: bool
) -> dict[str, ChannelState]:
    """The state of each channel that is not simply live."""
    if not len(recent):
        return {
            channels.names[index]: "retired" if channels.retired[index] else "ignored"
            for index in np.flatnonzero(channels.retired | channels.ignored)
        }
    absent = np.isnan(np.fmax.reduce(recent.values[-_ABSENT:]))
    constant = np.fmin.reduce(recent.values) == np.fmax.reduce(recent.values)
    active = set(channels.active.tolist())
    states: dict[str, ChannelState] = {}
    for index, name in enumerate(channels.names):
        if channels.retired[index]:
            states[name] = "retired"
        elif channels.ignored[index]:
            states[name] = "ignored"
        elif absent[index]:
            states[name] = "missing"
        elif index not in active:
            states[name] = "joining" if live else "warming"
        elif constant[index]:
            states[name] = "constant"
    return states


def _settling(pipeline: Pipeline) -> list[str]:
    restart = pipeline.interruptions.restart
    if pipeline.interruptions.downtime.kind or not restart:
        return []
    held = np.intersect1d(restart.settling, pipeline.channels.active)
    return [pipeline.channels.names[index] for index in held]


def _control_notes(pipeline: Pipeline, settling: list[str]) -> list[str]:
    found = []
    channels = pipeline.channels
    if settling:
        found.append(f"Still settling after the restart, and not yet scored: {_listed(settling)}.")
    if channels.names and channels.ignored.all():
        found.append("Every channel is ignored, so there is nothing to learn.")
    if (rule := pipeline.settings.off_when) and channels.names:
        if rule.channel not in channels.names:
            found.append(f"off_when has no effect: there is no channel {rule.channel[:60]}.")
        elif pipeline.interruptions.downtime.is_deaf:
            found.append(f"No values from {rule.channel[:60]}, so the machine counts as running.")
    return found


def _missing_for(pipeline: Pipeline, states: dict[str, ChannelState]) -> dict[str, int]:
    if "missing" not in states.values():
        return {}
    silences = pipeline.channels.silences(pipeline.recent.last(REVIEW_EVERY)[0]).tolist()
    named = zip(pipeline.channels.names, silences, strict=True)
    return {name: silence for name, silence in named if states.get(name) == "missing"}


def _notes(
    states: dict[str, ChannelState], recent: Samples, event_time: Floats, settings: Settings
) -> list[str]:
    found = []
    if joining := [name for name, state in states.items() if state == "joining"]:
        found.append(f"Still being learned, and not yet scored: {_listed(joining)}.")
    if missing := [name for name, state in states.items() if state == "missing"]:
        found.append(f"No recent values from {_listed(missing)}.")
    if settings.period == AUTO:
        found.append("No period found so far. Still looking: it takes six cycles or more.")
    elif len(recent) and isinstance(settings.period, str) and np.isnan(event_time).all():
        found.append(
            f"The period {settings.period} needs samples with a time, and these have none. "
            "Send t, or give the period as a count of samples."
        )
    if not settings.interval and _arrive_apart(recent.values[-_ABSENT:]):
        found.append(
            "The sensors seem to report separately: most samples hold only a few of them. "
            'Set an interval, such as "10s", to align them into rows.'
        )
    if len(recent) >= 20 and recent.on_time[-_ABSENT:].mean() < 0.9:
        found.append("Many samples are late or out of order. Check the sender's clock.")
    return found


def _arrive_apart(values: Floats) -> bool:
    present = ~np.isnan(values)
    reporting = present[:, present.any(axis=0)]
    return len(values) >= 10 and reporting.shape[1] > 1 and bool(reporting.mean() <= 0.6)


def _listed(names: list[str]) -> str:
    shown = ", ".join(name[:60] for name in names[:5])
    return shown if len(names) <= 5 else f"{shown} and {len(names) - 5} more"
