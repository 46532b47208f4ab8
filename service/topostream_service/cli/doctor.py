"""`doctor`."""

from collections.abc import AsyncIterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from topostream.store.errors import StoreError
from topostream_service.cli import service_flags as flags
from topostream_service.cli.errors import fail

if TYPE_CHECKING:
    from topostream.store.diagnosis.findings import Finding

_REPAIR = "Cut a damaged data folder back to before the damage, keeping a copy of what is cut."


def doctor(
    data_dir: flags.DataDir = None,
    redis_url: flags.OptionalRedisUrl = None,
    history: flags.History = None,
    repair: Annotated[
        bool, typer.Option("--repair", envvar="TOPOSTREAM_REPAIR", help=_REPAIR)
    ] = False,
) -> None:
    """Check a data folder or a Redis, and its history store. Exits with 1 on a problem."""
    import asyncio

    from topostream.history.address import backend_at
    from topostream.store.diagnosis import folder, server

    if redis_url and repair:
        fail("--repair is for a data folder, but --redis-url is set")
    try:
        backend_at(history or "")
    except ValueError as error:
        fail(f"--history: {error}")
    path = data_dir or Path("topostream-data")
    if repair:
        try:
            print(folder.repair(path))
        except (StoreError, OSError) as error:
            fail(error)
    findings = (
        server.of_redis(redis_url, None, history) if redis_url else folder.of_folder(path, history)
    )
    if asyncio.run(_report(findings)):
        raise typer.Exit(1)


async def _report(findings: "AsyncIterator[Finding]") -> bool:
    """Print each finding. Return whether any is a problem."""
    levels = set()
    async for level, subject, text in findings:
        print(f"{level:8} {subject:12} {text}", flush=True)
        levels.add(level)
    return "problem" in levels
