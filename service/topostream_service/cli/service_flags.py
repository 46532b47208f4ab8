"""The flags of `serve`, `demo` and `worker`. Each is also a TOPOSTREAM_* variable."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from topostream.schema.limits import Limits

LIMITS = Limits()
MOST_POINTS = 10**12
_UNITS = {"": 1, "k": 2**10, "m": 2**20, "g": 2**30, "t": 2**40}


def _flag(name: str, panel: str | None, help: str, **more: Any) -> Any:
    variable = "TOPOSTREAM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=help, rich_help_panel=panel, **more)


def _size(text: str | int) -> int:
    match = re.fullmatch(r"([1-9][0-9]{0,14}) ?([kmgt]?)i?b?", str(text).lower())
    if not match:
        raise typer.BadParameter("expected a size such as 65536, 16MB or 2GB")
    return int(match[1]) * _UNITS[match[2]]


def _limit(name: str, help: str, **more: Any) -> Any:
    return _flag(name, "Limits", help, min=1, show_default=True, metavar="N", **more)


Host = Annotated[str, _flag("host", None, "The address to listen on.")]
Port = Annotated[int, _flag("port", None, "0 picks a free one.", min=0, max=65535, metavar="PORT")]
DataDir = Annotated[
    Path | None,
    _flag(
        "data-dir",
        None,
        "Where the embedded server keeps its data. By default ./topostream-data; "
        "for the demo, a temporary folder.",
    ),
]
_REDIS = _flag("redis-url", None, "redis://, rediss:// or unix:// address of a server or cluster.")
RedisUrl = Annotated[str, _REDIS]
OptionalRedisUrl = Annotated[str | None, _REDIS]
Workers = Annotated[
    int | None,
    _flag(
        "workers",
        None,
        "Worker processes. By default one per two cores, up to 4.",
        min=0,
        max=256,
        metavar="N",
    ),
]
WaitReplicas = Annotated[
    int,
    _flag(
        "wait-replicas",
        None,
        "Redis replicas that must hold a sample before its ack.",
        min=0,
        metavar="N",
    ),
]
HeartbeatFile = Annotated[
    Path | None,
    _flag("heartbeat-file", None, "Touched with each lease renewal, for health checks."),
]

Token = Annotated[str | None, _flag("token", "Access", "A token that may do everything.")]
WriteToken = Annotated[
    str | None, _flag("write-token", "Access", "One that may read, send samples and acknowledge.")
]
ReadToken = Annotated[str | None, _flag("read-token", "Access", "One that may only read.")]
NoAuth = Annotated[bool, _flag("no-auth", "Access", "Listen beyond loopback without any token.")]
AllowedHost = Annotated[
    list[str] | None, _flag("allowed-host", "Access", "A name that browsers reach this service by.")
]

History = Annotated[
    str | None,
    _flag(
        "history",
        "Retention",
        "A folder or s3://BUCKET/PREFIX for older points, as Parquet; or off. With the embedded "
        "server, by default history/ in the data folder.",
        metavar="ADDRESS",
    ),
]
KeepFor = Annotated[
    str, _flag("keep-for", "Retention", "Drop points and incidents this long after they arrived.")
]
KeepPoints = Annotated[
    int | None,
    _flag(
        "keep-points",
        "Retention",
        "Points, with their readings, per stream. By default no limit with a history store, and "
        "a million without.",
        min=1,
        max=MOST_POINTS,
        metavar="N",
    ),
]
KeepSize = Annotated[
    int | None,
    _flag(
        "keep-size",
        "Retention",
        "All history files together. By default half of the room that their disk first had.",
        parser=_size,
        metavar="SIZE",
    ),
]
KeepIncidents = Annotated[
    int,
    _flag("keep-incidents", "Retention", "Incidents per stream.", min=1, max=10**6, metavar="N"),
]
MaxMemory = Annotated[
    int | None,
    _flag(
        "max-memory",
        "Retention",
        "The embedded server's memory. By default half of the machine's.",
        parser=_size,
        metavar="SIZE",
    ),
]
KEEP_FOR = "400d"
KEEP_POINTS = 1_000_000
KEEP_INCIDENTS = 1000

MaxMessageBytes = Annotated[
    int, _flag("max-message-bytes", "Limits", "Bytes in a message.", parser=_size, metavar="SIZE")
]
MaxFileBytes = Annotated[
    int,
    _flag("max-file-bytes", "Limits", "An uploaded file, unpacked.", parser=_size, metavar="SIZE"),
]
MaxMessageSamples = Annotated[int, _limit("max-message-samples", "Samples in a message.")]
MaxValues = Annotated[
    int, _limit("max-values", "Samples times channels, in a message or baseline.")
]
MaxChannels = Annotated[int, _limit("max-channels", "Channels in a stream.", max=10_000)]
MaxNameLength = Annotated[int, _limit("max-name-length", "Characters in a channel's name.")]
MaxStreams = Annotated[int, _limit("max-streams", "Streams.")]
MaxViewers = Annotated[int, _limit("max-viewers", "Live sockets on this process.")]
MaxBacklog = Annotated[
    int, _limit("max-backlog", "Samples waiting in a stream before senders must.")
]
