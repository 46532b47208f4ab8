"""What `analyze` and `replay` share: opening a file, and telling the user how it is going."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from topostream.schema.incidents import Incident
from topostream.schema.reasons import reason
from topostream_client.files import FileError, ReadOptions, Recording, read
from topostream_client.files.options import counted
from topostream_service.cli.errors import fail
from topostream_service.cli.flags import ReadingFlags

#: How many incidents a summary lists.
LISTED = 10


def say(line: str) -> None:
    """A line on standard error, in which no text from a file can steer the terminal."""
    print("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line), file=sys.stderr)


@contextmanager
def opened(file: str, flags: ReadingFlags, timezone: str) -> Iterator[Recording]:
    given: dict[str, Any] = {key: value for key, value in vars(flags).items() if value is not None}
    name = "standard input" if file == "-" else file
    with ExitStack() as stack:
        try:
            with progress_bar("Reading", 1) as show:
                options = ReadOptions(**given, timezone=timezone)
                recording = stack.enter_context(read(file, options, show))
        except FileError as error:
            fail(f"{name}: {error}")
        say(f"{name}: " + recording.notes[0])
        for note in recording.notes[1:]:
            say(f"  {note}")
        yield recording


def require_time(recording: Recording, period: object, interval: object) -> None:
    if not recording.timed and interval:
        fail("--interval needs times, and the file has none; name their column with --time")
    if not recording.timed and isinstance(period, str) and period != "auto":
        fail(f"a period of {period} needs times; name their column with --time, or give a count")


@contextmanager
def progress_bar(
    label: str, total: float, wanted: bool = True
) -> Iterator[Callable[[float], None]]:
    """A function to call with how much is done. It draws only on a terminal."""
    if not (wanted and sys.stderr.isatty()):
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


def list_incidents(incidents: Sequence[Incident], count: int, timezone: str | None) -> None:
    """List the worst of `count` incidents and the open ones. Without a zone they go by sample."""
    ranked = sorted(incidents, key=lambda incident: -incident.peak_score)
    worst = ranked[:LISTED]
    still_open = [incident for incident in ranked[LISTED:] if incident.end_seq is None]
    which = f", of which the {len(worst)} worst" if count > len(worst) + len(still_open) else ""
    which += " and those still open" if which and still_open else ""
    which += ", highest peak score first" if count > 1 else ""
    say(f"{counted(count, 'incident')}{which}:" if count else "No incidents.")
    for incident in worst + still_open:
        start = _when(incident.start, incident.id, timezone)
        end = _when(incident.end, incident.end_seq, timezone) if incident.end_seq else "the end"
        blamed = [
            blame for i, blame in enumerate(incident.channels[:3]) if not i or blame.share >= 0.1
        ]
        shares = ", ".join(f"{blame.name} {blame.share:.0%}" for blame in blamed)
        standing = "  standing" if incident.standing and incident.end_seq is None else ""
        say(f"  {start} to {end}  peak {incident.peak_score:.2f}  {shares}{standing}")
        say(f"    {reason(incident, timezone or 'UTC')}")


def _when(t: float | None, seq: int | None, timezone: str | None) -> str:
    if t is None or timezone is None or not -6e10 < t < 2e11:
        return f"sample {seq}"
    moment = datetime(1970, 1, 1, tzinfo=ZoneInfo("UTC")) + timedelta(seconds=t)
    return f"{moment.astimezone(ZoneInfo(timezone)):%Y-%m-%d %H:%M:%S}"
