"""Whether Redis's access rules let this user do all that topostream does."""

from functools import cache

from redis import exceptions

from topostream.store import keys, script
from topostream.store.connection import Connection
from topostream.store.errors import RULES, DeniedError

_CHECK = script.Script("check_permissions")
# What is sent outside scripts, with a key. INFO and EVAL are tried by using them.
DIRECT = frozenset(
    [
        "GET",
        "HEXISTS",
        "HMGET",
        "HVALS",
        "SMEMBERS",
        "SUNION",
        "XRANGE",
        "ZCARD",
        "ZRANGEBYLEX",
        "ZRANGEBYSCORE",
        "ZREM",
    ]
)
_KEYLESS = frozenset(["TIME", "PUBLISH"])


async def check(connection: Connection) -> None:
    """Raise `DeniedError`, naming what is refused and the rules that would allow it."""
    (key,) = keys.of_stream("probe", ("meta",))
    channel = connection.channels.work(0)
    try:
        denied = await connection.run_on(_CHECK, [key], channel, *_commands())
    except exceptions.ResponseError:
        # A server that speaks Redis's protocol may have no way to ask.
        return
    if denied:
        raise DeniedError(
            f"the Redis user may not run {b', '.join(denied).decode()} on topostream's keys and "
            f"channels. It needs these ACL rules: {RULES}"
        )


@cache
def _commands() -> list[str]:
    return sorted((DIRECT | script.commands()) - _KEYLESS)
