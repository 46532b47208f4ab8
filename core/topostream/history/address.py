"""Where history is kept: a folder, or `s3://BUCKET/PREFIX`."""

from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

from topostream.history.backends import Backend, Bucket, Folder

# Given in place of an address, to keep history in Redis alone.
OFF = "off"
_S3_OPTIONS = ("endpoint_override", "region", "scheme")


def backend_at(address: str) -> Backend:
    """Raises `ValueError` for an address that is not one. Nothing is reached yet."""
    if "://" not in address:
        return Folder(Path(address).expanduser().absolute())
    parts = urlsplit(address)
    if parts.scheme != "s3" or not parts.netloc:
        raise ValueError("expected a folder, s3://BUCKET/PREFIX, or off")
    if "@" in address or ":" in parts.netloc:
        raise ValueError(
            "give credentials in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, and a server of "
            "your own as s3://BUCKET/PREFIX?endpoint_override=https://HOST:PORT"
        )
    options = dict(parse_qsl(parts.query, keep_blank_values=True))
    if unknown := [name for name in options if name not in _S3_OPTIONS]:
        raise ValueError(f"an S3 address takes {', '.join(_S3_OPTIONS)}; got {unknown[0][:40]!r}")
    root = "/".join(filter(None, [parts.netloc, *parts.path.split("/")]))
    return Bucket(root, options)
