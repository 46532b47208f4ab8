"""`topostream replay`: send a recording to a running service."""

import math
from typing import Annotated

from topostream_service.cli.errors import fail
from topostream_service.cli.flags import (
    DEFAULT_URL,
    File,
    ReadingFlags,
    SettingsFlags,
    Token,
    Url,
    flag,
    with_flags,
)


@with_flags
def replay(
    file: File,
    stream: Annotated[str, flag("stream", "The stream to send it to.", "NAME")],
    reading: ReadingFlags,
    settings: SettingsFlags,
    url: Url = DEFAULT_URL,
    token: Token = None,
    speed: Annotated[
        float | None,
        flag("speed", "Times real time, or samples a second if the file has no times.", "X"),
    ] = None,
    alert: Annotated[
        bool, flag("alert", "Send alerts of its incidents, as for a live feed.")
    ] = False,
) -> None:
    """Send a recording to a stream, as fast as it is taken unless --speed is given."""
    if speed is not None and not 0 < speed <= math.inf:
        fail(f"--speed must be above 0, got {speed:g}")
    from topostream_client import Client, ServiceError
    from topostream_service.cli.playback import Playback

    try:
        with Client(url, token) as client:
            Playback(client, stream, speed, alert).run(file, reading, settings.given())
    except (ServiceError, ValueError) as error:
        fail(error)
