"""Hands a stream's rows to everything that learns from them, and does the chores in between."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from topostream.arrays import Array, Floats, Ints
from topostream.faults.library import HISTORY, FaultLibrary
from topostream.kernels.point_buffer import PointBuffer
from topostream.model import retirement
from topostream.model.map_set import MapSet
from topostream.model.modes import StreamModes
from topostream.model.pipeline import CHANGE_EVERY, REVIEW_EVERY, Pipeline
from topostream.model.recent_samples import RecentSamples
from topostream.model.versions import Learned, in_force
from topostream.preprocessing.clock import Clock
from topostream.preprocessing.period_finder import PeriodFinder
from topostream.samples import Samples
from topostream.schema.incidents import Incident, Resolution
from topostream.schema.period import AUTO
from topostream.schema.points import Columns, Points
from topostream.schema.settings import Settings
from topostream.scoring.records import PARTS


class Dispatcher:
    """Numbers and times rows, and gives them to the pipeline, the modes and the fault library.

    At fixed multiples of `seq` it looks for a period and retires silent channels. It cuts a batch
    there, and wherever the pipeline asks, so that batching cannot matter.

    Parameters
    ----------
    channels : The names of the columns of the rows.
    settings : The stream's, as the user gave them.

    Attributes
    ----------
    seq : How many rows it has had.
    """

    def __init__(self, channels: Sequence[str], settings: Settings) -> None:
        self.seq = 0
        self.clock = Clock(settings.period, settings.timezone)
        self.period_finder = PeriodFinder()
        self.pipeline = Pipeline(channels, settings, MapSet())
        self.modes = StreamModes()
        self.library = FaultLibrary(settings)
        self.follow(settings)

    @property
    def learned(self) -> Learned:
        return Learned(self.pipeline, self.period_finder)

    @property
    def incidents(self) -> list[Incident]:
        """Every open incident, oldest first, as the fault library marks it."""
        scorer = self.pipeline.scorer
        return [self.library.marked(incident) for incident in scorer.incidents] if scorer else []

    def take(self, table: Floats, event_time: Floats, shown: Floats, learn: bool) -> Points:
        """Score, place and learn rows, as `Intake.rows` gives them."""
        samples = Samples(table, self.clock.read(event_time, self.seq + 1, shown))
        points, results = self._buffer.begin(samples)
        meets_review = self.seq % REVIEW_EVERY + len(table) >= REVIEW_EVERY
        if meets_review or self._finds_period or not self.pipeline.settled:
            self._take_in_runs(samples, event_time, points, results, learn)
        else:
            points.incidents = self._take_run(samples, event_time, points, results, learn)
        return points

    def skip(self, table: Floats, event_time: Floats, shown: Floats) -> Points:
        """Only number and time rows. Their points are otherwise empty."""
        samples = Samples(table, self.clock.read(event_time, self.seq + 1, shown))
        self.seq += len(table)
        return self._buffer.begin(samples)[0]

    def peek(self, table: Floats, event_time: Floats, learn: bool) -> Points:
        """The points that rows would get if they came next. Nothing changes."""
        samples = Samples(table, self.clock.read(event_time, self.seq + 1, advance=False))
        points = self.pipeline.peek(samples, self._buffer, learn)
        self.modes.place(samples, points)
        return points

    def place(self, table: Floats, points: Points) -> None:
        """Put earlier `points`, whose readings are `table`, on the current layouts and modes."""
        samples = Samples(table, self.clock.reread(points.seq, points.t))
        self.pipeline.map_set.place(self.pipeline.used(samples), points.records, following=False)
        self.modes.place(samples, points)

    def close(self, resolution: Resolution, id_: int | None = None) -> list[Incident]:
        """End the open incident `id_`, or all of them. Return those closed."""
        scorer = self.pipeline.scorer
        closed = scorer.close(resolution, id_) if scorer else []
        return self.library.closed(closed, self.pipeline.channels.names)

    def retire(self, channels: Ints) -> list[Incident]:
        """Take the channels at these positions out of use. Return the incidents this closes."""
        leaving = {self.pipeline.channels.names[index] for index in channels}
        closed = []
        for incident in self.incidents:
            if any(blame.name in leaving for blame in incident.channels):
                closed += self.close("no_data", incident.id)
        self.pipeline.retire(channels)
        return closed

    def follow(self, settings: Settings) -> None:
        """Work out what follows from these settings and the pipeline's channels."""
        self._settings = settings
        self._buffer = PointBuffer(Columns(self.pipeline.channels.names, settings.map_names, PARTS))
        self.modes.configure(settings, self._buffer)
        self._finds_period = settings.period == AUTO

    def restart_maps(self, names: list[str]) -> None:
        """Put the settings and the period found into force, and fit these maps again."""
        settings = in_force(self._settings, self.period_finder)
        self.clock.configure(settings.period, settings.timezone)
        self.pipeline.configure(settings, self.clock, names)

    def switch_to(self, learned: Learned) -> None:
        """Give the next rows to another model."""
        self.pipeline = learned.pipeline
        self.period_finder = learned.finder
        self.clock.configure(self.pipeline.settings.period, self._settings.timezone)

    def warm_up_again(self) -> None:
        """Give the next rows to a model that knows nothing but which channels have retired."""
        old = self.pipeline
        old.map_set.clear()
        self.modes.finder.stop()
        pipeline = Pipeline(old.channels.names, self._settings, old.map_set)
        pipeline.retire(np.flatnonzero(old.channels.retired))
        self.switch_to(Learned(pipeline, PeriodFinder()))

    def _take_in_runs(
        self, samples: Samples, event_time: Floats, points: Points, results: Array, learn: bool
    ) -> None:
        """Hand the samples over in runs that end wherever the model may change shape."""
        pipeline = self.pipeline
        done = 0
        total = len(event_time)
        latest = dict[int, Incident]()
        while done < total:
            count = min(total - done, REVIEW_EVERY - self.seq % REVIEW_EVERY)
            if learn and self._lacks_period:
                count = min(count, CHANGE_EVERY - self.seq % CHANGE_EVERY)
            rows = slice(done, done + count)
            count = pipeline.begin_run(samples[rows], event_time[rows], self._buffer, learn)
            if count < total:
                rows = slice(done, done + count)
                run = samples[rows], event_time[rows], points[rows], results[rows]
                touched = self._take_run(*run, learn)
            else:
                touched = self._take_run(samples, event_time, points, results, learn)
            latest |= {incident.id: incident for incident in touched}
            done += count
            if self.seq % REVIEW_EVERY == 0 and (silent := retirement.review(pipeline)) and learn:
                closed = self.retire(retirement.chosen(pipeline, silent, REVIEW_EVERY))
                latest |= {incident.id: incident for incident in closed}
            seeks = self.seq % CHANGE_EVERY == 0 and learn and self._lacks_period
            if seeks and self._seek_period():
                self.clock.set_phases(samples.timing[done:], event_time[done:])
        points.incidents = [latest[id_] for id_ in sorted(latest)]

    def _take_run(
        self, samples: Samples, event_time: Floats, points: Points, results: Array, learn: bool
    ) -> list[Incident]:
        count = len(results)
        pipeline = self.pipeline
        modes = self.modes
        # An incident is compared with the samples before it, which a long run would push out.
        saved = pipeline.recent.last(HISTORY)[0].values if count > HISTORY else None
        has_modes = modes.finder.running or (modes.wanted and modes.start(pipeline))
        touched = pipeline.take(samples, event_time, self._buffer, results, learn)
        if has_modes:
            modes.finder.update(samples, event_time, results, modes.offsets, learn)
        if touched or self.library.is_following:
            earlier = partial(_readings_before, pipeline.recent, count, saved)
            touched = self.library.follow(points, touched, earlier, lambda: self.incidents)
        self.seq += count
        return touched

    @property
    def _lacks_period(self) -> bool:
        live = self.pipeline.scorer is not None
        return self._finds_period and live and not self.period_finder.settled

    def _seek_period(self) -> bool:
        recent, event_time = self.pipeline.recent.last()
        if changed := self.period_finder.read(self.pipeline.used(recent), event_time):
            options = self._settings.options
            names = self._settings.map_names
            self.restart_maps([name for name in names if options(name).needs_period])
        return changed


def _readings_before(recent: RecentSamples, count: int, saved: Floats | None) -> Floats:
    """The readings before the latest `count` samples, or `saved` if they were copied earlier."""
    return recent.last(HISTORY + count)[0].values[:-count] if saved is None else saved
