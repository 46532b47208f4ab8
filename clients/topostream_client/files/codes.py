"""Texts that repeat, such as units and quality words, as small numbers."""

from collections.abc import Sequence

import numpy as np

from topostream.arrays import Ints

_MOST = 5000


class Codes:
    """Numbers each distinct text. 0 is the empty one, and any text past the first 5,000."""

    def __init__(self) -> None:
        self.texts = [""]
        self._codes = {"": 0}

    def of(self, column: Sequence[str]) -> Ints:
        known = {cell: self._code(cell.strip()) for cell in dict.fromkeys(column)}
        return np.array([known[cell] for cell in column], np.int64)

    def _code(self, text: str) -> int:
        if text not in self._codes and len(self.texts) < _MOST:
            self._codes[text] = len(self.texts)
            self.texts.append(text)
        return self._codes.get(text, 0)
