"""A Redis address: refusing one that redis-py would misread, and showing one without secrets."""

from urllib.parse import unquote, urlsplit

from topostream.store.errors import StoreError

_ESCAPING = "in a password, write / as %2F, ? as %3F and # as %23"


def without_secrets(url: str) -> str:
    """The address as it may be shown."""
    parts = urlsplit(url)
    place = parts.path if parts.scheme == "unix" else parts.netloc.rpartition("@")[2]
    return f"{parts.scheme}://{place}"


def check_address(url: str) -> None:
    """Raise `StoreError`, saying what is wrong, unless `url` names one server and database."""
    try:
        parts = urlsplit(url)
    except ValueError:
        raise StoreError("the Redis address cannot be read; check its brackets") from None
    if "sentinel" in parts.scheme:
        raise sentinel_refusal("that")
    if parts.scheme not in ("redis", "rediss", "unix"):
        raise StoreError("expected a redis://, rediss:// or unix:// address")
    if parts.scheme == "unix":
        if not parts.path or parts.hostname:
            raise StoreError("expected a socket's full path, as in unix:///run/redis.sock")
        return
    if parts.fragment or "@" in parts.path or ("@" in parts.query and "@" not in parts.netloc):
        raise StoreError(f"the Redis address cannot be read; {_ESCAPING}")
    if "," in parts.netloc.rpartition("@")[2]:
        raise StoreError("expected one server's address; the rest of a cluster is found from it")
    try:
        _ = parts.port
    except ValueError:
        raise StoreError("the port in the Redis address must be a number up to 65535") from None
    database = unquote(parts.path).strip("/")
    if database and not (database.isascii() and database.isdigit()):
        raise StoreError(
            f"the Redis address ends in /{database[:40]}, but a database is a number, such as /0"
        )


def sentinel_refusal(place: str) -> StoreError:
    return StoreError(
        f"{place} is the address of a Redis Sentinel, which topostream does not follow. Give the "
        "primary's address, or that of a proxy or DNS name that moves with it"
    )
