"""Just enough of RFC 6455's framing for whole data frames. All else is left to `websockets`."""

from websockets.frames import apply_mask  # type: ignore[attr-defined]

# The first byte of a frame that is a whole message, with no extension.
_TEXT = 0x81
_BINARY = 0x82
_MASKED = 0x80
_MASK_BYTES = 4
_LONGEST_HEADER = 10


def text_frame(text: bytes) -> bytes:
    """A server's frame for the whole UTF-8 message `text`."""
    size = len(text)
    if size < 126:
        return b"\x81%c%b" % (size, text)
    if size < 2**16:
        return b"\x81\x7e" + size.to_bytes(2) + text
    return b"\x81\x7f" + size.to_bytes(8) + text


def message_at(data: bytes, at: int, max_size: int) -> tuple[bytes | str, int] | None:
    """The message of the client's frame that starts at `at`, and where the frame ends.

    None unless the frame is all in `data`, and is a whole, valid message of up to `max_size`.
    """
    if not (extent := _payload_of(data, at)):
        return None
    start, end = extent
    kind = data[at]
    is_plain = kind in (_TEXT, _BINARY) and data[at + 1] & _MASKED
    if not is_plain or end > len(data) or end - start > max_size:
        return None
    payload: bytes = apply_mask(data[start:end], data[start - _MASK_BYTES : start])
    try:
        return (payload.decode() if kind == _TEXT else payload), end
    except UnicodeDecodeError:
        return None


class Boundaries:
    """Follows the bytes that a client sends, to tell when they stop at the end of a frame."""

    def __init__(self) -> None:
        # What has yet to come of the last frame; or if that is not yet known, its start.
        self._owed = 0
        self._header = b""

    @property
    def is_between_frames(self) -> bool:
        return not (self._owed or self._header)

    def follow(self, data: bytes) -> None:
        data = self._header + data
        at = self._owed
        while extent := _payload_of(data, at):
            at = extent[1]
        self._owed = max(0, at - len(data))
        self._header = data[at:]


def _payload_of(data: bytes, at: int) -> tuple[int, int] | None:
    """Where the payload of the frame at `at` starts and ends. None if its size has yet to come."""
    start = at + 2
    if start > len(data):
        return None
    size = data[at + 1] & ~_MASKED
    if size >= 126:
        start = at + (4 if size == 126 else _LONGEST_HEADER)
        if start > len(data):
            return None
        size = int.from_bytes(data[at + 2 : start])
    if data[at + 1] & _MASKED:
        start += _MASK_BYTES
    return start, start + size
