"""A recording run through a Monitor: CSV rows, a report and a summary."""

import heapq
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from topostream.kernels.jit import announcing
from topostream.model.monitor import Monitor
from topostream.schema.incidents import Incident
from topostream.schema.points import MAINTENANCE, OFF, Points
from topostream.schema.settings import Settings
from topostream_client.files import Recording
from topostream_client.files.options import counted
from topostream_dashboard.report import Report
from topostream_service.api import csv_text
from topostream_service.cli.errors import fail
from topostream_service.cli.healthy import start_from
from topostream_service.cli.recordings import (
    LISTED,
    list_incidents,
    progress_bar,
    require_time,
    say,
)


class Analysis:
    """Scores a recording with a `Monitor`, and writes the points as CSV.

    Parameters
    ----------
    recording : The samples.
    settings : The model's settings.
    title : The report's title.
    report : Where to write an HTML report; None for no report.
    """

    def __init__(
        self, recording: Recording, settings: Settings, title: str, report: Path | None
    ) -> None:
        require_time(recording, settings.period, settings.interval)
        _check_controls(recording, settings)
        self._recording = recording
        self._monitor = Monitor(recording.channels, **settings.model_dump())
        self._report = (Report(title), report) if report else None
        self._worst: dict[int, Incident] = {}
        self._incidents = 0
        self._newest = 0
        self._outliers = 0
        self._scored = 0
        self._stopped = 0
        self._fields: tuple[str, ...] = ()

    def run(self, out: BinaryIO, healthy: Sequence[str] = ()) -> None:
        """`healthy` has ranges to learn first, each as FROM/TO."""
        with (
            announcing(lambda: say("Compiling the model. This takes a minute or two, once.")),
            progress_bar("Scoring", self._recording.samples, not out.isatty()) as show,
        ):
            if healthy:
                start_from(self._monitor, self._recording, healthy)
            done = 0
            for t, values in self._recording.blocks(
                only_timed=bool(self._monitor.settings.interval)
            ):
                points = self._monitor.update(values, t)
                self._note(points)
                self._write(points, out)
                show(done := done + len(t))
        self._summarise()
        if self._report and self._monitor.seq:
            report, path = self._report
            report.write(path, self._monitor)
            say(f"Report: {path}")

    def _write(self, points: Points, out: BinaryIO) -> None:
        header = b"" if self._fields else csv_text.header(points.fields)
        self._fields = self._fields or points.fields
        try:
            out.write(header + csv_text.point_rows(points, self._fields))
            out.flush()
        except BrokenPipeError:
            if not self._report:
                raise
            # Nobody is reading the points any more, but the report is still wanted.
            os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())

    def _note(self, points: Points) -> None:
        if self._report:
            self._report[0].add(points)
        self._outliers += int(points.outlier.sum())
        stopped = np.isin(points.off, (OFF, MAINTENANCE))
        self._stopped += int(stopped.sum())
        self._scored += int(np.count_nonzero(~(np.isnan(points.score) | stopped)))
        for incident in points.incidents:
            self._incidents += incident.id > self._newest
            self._newest = max(self._newest, incident.id)
            self._worst[incident.id] = incident
        worst = heapq.nlargest(LISTED, self._worst.values(), lambda each: each.peak_score)
        self._worst = {incident.id: incident for incident in worst}

    def _summarise(self) -> None:
        monitor = self._monitor
        if self._stopped:
            say(f"Off or in maintenance: {counted(self._stopped, 'sample')}.")
        if not self._scored:
            say(
                f"Nothing was scored: the baseline takes {monitor.settings.baseline:,} samples,"
                f" and there are {monitor.seq - self._stopped:,}. Pass a smaller --baseline."
            )
            return
        say(f"{counted(self._scored, 'sample')} scored, {counted(self._outliers, 'outlier')}.")
        zone = monitor.settings.timezone if self._recording.timed else None
        listed = self._worst | {incident.id: incident for incident in monitor.incidents}
        list_incidents(list(listed.values()), self._incidents, zone)


def _check_controls(recording: Recording, settings: Settings) -> None:
    """A setting that could have no effect on this file is a mistake."""
    if (rule := settings.off_when) and rule.channel not in recording.channels:
        fail(f"off_when: the file has no channel {rule.channel[:60]!r}")
    if settings.maintenance and not recording.timed:
        fail("maintenance: the file has no times")
    for name in sorted(settings.channel_info.keys() - set(recording.channels)):
        if "*" not in name:
            say(f"Warning: channel_info names {name[:60]!r}, which the file does not have.")
