"""`topostream analyze`: the service's model on a file, with no server."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from topostream_service.cli.errors import fail
from topostream_service.cli.flags import (
    File,
    ReadingFlags,
    SettingsFlags,
    checked,
    flag,
    with_flags,
)


@with_flags
def analyze(
    file: File,
    reading: ReadingFlags,
    settings: SettingsFlags,
    report: Annotated[
        Path | None, flag("report", "Also write the dashboard as one HTML file.", "OUT.html")
    ] = None,
    healthy: Annotated[
        list[str] | None,
        flag("healthy", "Learn this range, in place of the first samples. Repeatable.", "FROM/TO"),
    ] = None,
) -> None:
    """Score and map a recording, with no server. Writes one CSV row per point."""
    given = settings.given()
    timezone = checked(given).timezone
    if report:
        _check_report(report, file)
    from topostream_service.cli.recordings import opened

    with opened(file, reading, timezone) as recording:
        from topostream_service.cli.analysis import Analysis

        units = recording.new_units(checked(given).model_dump()["channel_info"])
        title = "standard input" if file == "-" else Path(file).name
        analysis = Analysis(recording, checked(given, {"channel_info": units}), title, report)
        try:
            analysis.run(sys.stdout.buffer, healthy or ())
        except OSError as error:
            # Python would fail again when it flushes standard output on the way out.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if isinstance(error, BrokenPipeError):
                raise typer.Exit from None
            fail(f"cannot write {error.filename or 'the points'}: {error.strerror}")


def _check_report(report: Path, file: str) -> None:
    """Find out now, not after the whole analysis."""
    if report.is_dir() or not report.parent.is_dir() or not os.access(report.parent, os.W_OK):
        fail(f"--report: cannot write a file at {report}")
    if report.exists() and Path(file).exists() and report.samefile(file):
        fail("--report would overwrite the recording")
