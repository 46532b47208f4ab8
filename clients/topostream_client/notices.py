"""Warnings that a bridge gives once, so that a chatty source cannot flood its log."""

from collections import defaultdict
from collections.abc import Mapping

from topostream_client.connection import log

_REMEMBERED = 50_000
_LONGEST = 200


class Notices:
    """Logs each warning the first time it is given for a topic or a stream."""

    def __init__(self) -> None:
        self._given: set[int] = set()

    def warn(self, where: str, text: str, kind: str | None = None) -> None:
        """`kind` stands for the text, where that differs from one time to the next."""
        if self._is_new(where, "warning", kind or text):
            log.warning("%r: %s", where[:_LONGEST], text)

    def left_out(self, where: str, reasons: Mapping[str, str]) -> None:
        """Name what was left out, given each name's reason."""
        names = defaultdict(list)
        for name, reason in reasons.items():
            if self._is_new(where, "name", name):
                names[reason].append(repr(name[:_LONGEST]))
        for reason, listed in names.items():
            log.warning("%r: left out %s: %s", where[:_LONGEST], ", ".join(listed), reason)

    def _is_new(self, *key: str) -> bool:
        if len(self._given) >= _REMEMBERED or hash(key) in self._given:
            return False
        self._given.add(hash(key))
        if len(self._given) == _REMEMBERED:
            log.warning("%d warnings have been given; there will be no more such", _REMEMBERED)
        return True
