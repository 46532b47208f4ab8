"""How a `Monitor` is saved: the keys of its state, and how its parts are rebuilt from them."""

from topostream.faults.library import FaultLibrary
from topostream.model.dispatcher import Dispatcher
from topostream.model.intake import Intake
from topostream.model.pipeline import Pipeline
from topostream.model.versions import Versions, in_force
from topostream.modes.finder import ModeFinder
from topostream.persistence.codec import State
from topostream.persistence.state_format import COMPUTED, Field, StateFormat, adding
from topostream.preprocessing.aligner import Aligner
from topostream.preprocessing.clock import Clock
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.schema.settings import Settings


def _name_the_clock(state: State) -> State:
    """Version 1 kept the clock as a bare array. Its earliest snapshots have no named faults."""
    names = ("now", "step", "stray", "strays", "pause", "paused_at")
    state["clock"] = {"position": dict(zip(names, state["clock"].tolist(), strict=True))}
    state.setdefault("casebook", None)
    return state


FORMAT = StateFormat(
    "monitor",
    {
        "settings": COMPUTED,
        "seq": "seq",
        "frozen": "frozen",
        "error": "error",
        "aligner": COMPUTED,
        "finder": Field(None, PeriodFinder),
        "clock": COMPUTED,
        "learner": COMPUTED,
        "casebook": COMPUTED,
        "versions": Field(None, Versions),
        "modes": Field(None, ModeFinder),
    },
    version=3,
    # Version 3 added settings: `off_when`, `maintenance`, a channel's kind, limits and
    # controls, and a duration in `accept_after`.
    migrations={1: _name_the_clock, 2: adding(versions=None, modes=None)},
)


def parts(dispatcher: Dispatcher, intake: Intake) -> State:
    """The values of the keys that come from these two, for `FORMAT.save`."""
    return {
        "aligner": intake.aligner.state() if intake.aligner else None,
        "finder": dispatcher.period_finder,
        "clock": dispatcher.clock.state(),
        "learner": dispatcher.pipeline.state(),
        "casebook": dispatcher.library.state(),
        "modes": dispatcher.modes.finder,
    }


def restore(dispatcher: Dispatcher, saved: State, settings: Settings) -> Intake:
    """Fill a new `dispatcher` from what `FORMAT.restore` returned, and give its intake."""
    effective = in_force(settings, saved["finder"])
    dispatcher.period_finder = saved["finder"]
    dispatcher.clock = Clock.restored(saved["clock"], effective.period, effective.timezone)
    dispatcher.pipeline = Pipeline.restored(saved["learner"], effective)
    dispatcher.modes.finder = saved["modes"] or ModeFinder()
    dispatcher.follow(settings)
    if saved["casebook"] is not None:
        dispatcher.library = FaultLibrary.restored(saved["casebook"], effective)
        dispatcher.library.follow_only({incident.id for incident in dispatcher.incidents})
    intake = Intake(settings, dispatcher.pipeline.channels.names)
    if saved["aligner"] is not None:
        intake.aligner = Aligner.restored(saved["aligner"], settings)
    return intake
