"""Columns in which a historian says whether each reading can be trusted."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from topostream.arrays import Bools, Ints
from topostream_client.files import cells
from topostream_client.files.codes import Codes
from topostream_client.files.header import words
from topostream_client.files.long import named_values
from topostream_client.files.options import ReadOptions, listed
from topostream_client.files.table import Table

_QUALITY = (
    r"(?:(?:opc|ua|da|data|tag|value) ?)*"
    r"(?:quality|qual|qlty|q|qc|qualität|qualitaet|qualité|calidad|qualità|kwaliteit|güte"
    r"|integrity|opc)"
    r"(?: ?(?:code|flag|detail|status|id))?"
)
_STATUS = r"(?:(?:opc|ua|data|tag|value) )*(?:status|flags?|statut|estado)(?: ?code)?"
_VALID = r"(?:is )?(?:good|valid|validity|gültig)"
_DOUBTED = r"(?:is )?(?:bad|invalid|questionable)"
_NAME = re.compile(rf"(?:(.+?) )??({_QUALITY}|{_STATUS}|{_VALID}|{_DOUBTED})(?: \d+)?")
_GOOD = re.compile(r"(good|ok|valid|normal|gut|gültig|bonne|bon|buen[oa]|buon[oa]|goed)\b.*")
_BAD = re.compile(
    r"(bad|uncertain|doubtful|questionable|suspect|invalid|stale|not connected|disconnected"
    r"|offline|comm(s|unication)? \w+|(sensor|device|config) (fail|err)\w*|out of service"
    r"|last (known|usable)|schlecht|unsicher|ungültig|mauvais|incertain|mal[oa]|slecht)e?\b.*"
)
# OPC's own spellings, which no one uses for the quality of a product.
_OPC_WORD = re.compile(r"(bad|uncertain) \w.*|uncertain|good non ?specific")
_OPC_GOOD = 192
_MOST_CODES = 12


class QualityColumn:
    """A column of quality words or codes. What a code means is known only once all are seen.

    Parameters
    ----------
    index : The column.
    name : Its name.
    judged : The columns of readings that it speaks of.
    good : The user's word on which cells are good; if empty, it is worked out.
    """

    def __init__(self, index: int, name: str, judged: Sequence[int], good: Sequence[str]) -> None:
        self.index = index
        self.name = name
        self.judged = list(judged)
        self.notes: list[str] = []
        self._good = {cell.strip().lower() for cell in good}
        self._codes = Codes()
        self._counts: Counter[int] = Counter()

    def encode(self, column: Sequence[str]) -> Ints:
        codes = self._codes.of(column)
        self._counts.update(codes.tolist())
        return codes

    def text(self, code: int) -> str:
        return self._codes.texts[code]

    def bad(self) -> Bools:
        """By code, whether the reading is to be dropped. An uncertain one is."""
        texts = self._codes.texts
        match = _NAME.fullmatch(words(self.name))
        kind = match[2] if match else ""
        if self._good:
            return np.array([bool(text) and text.lower() not in self._good for text in texts])
        if re.fullmatch(f"{_VALID}|{_DOUBTED}", kind):
            # WinCC's validity is 2 where it has been switched off.
            flags = [cells.number(text, "point") for text in texts]
            failing = (1,) if re.fullmatch(_DOUBTED, kind) else (0, 2)
            if set(flags) <= {None, 0, 1, 2} and set(flags) != {None}:
                return np.array([flag in failing for flag in flags])
        is_quality = not re.fullmatch(_STATUS, kind)
        numbers = [_code(text) for text in texts]
        bad_numbers = self._bad_numbers(numbers, is_quality)
        # A status may be the machine's, such as "Alarm", so only a known word condemns a reading.
        strict = is_quality and any(_GOOD.fullmatch(words(text)) for text in texts)
        return np.array(
            [
                _is_bad_word(text, strict) if number is None else number in bad_numbers
                for text, number in zip(texts, numbers, strict=True)
            ]
        )

    def _bad_numbers(self, numbers: list[int | None], is_quality: bool) -> set[int]:
        counts: Counter[int] = Counter()
        for code, number in enumerate(numbers):
            if number is not None:
                counts[number] += self._counts[code]
        if any(map(_is_ua_failure, counts)):
            return set(filter(_is_ua_failure, counts))
        if _OPC_GOOD in counts or (is_quality and any(map(_is_opc_good, counts))):
            return {number for number in counts if not _is_opc_good(number)}
        if not is_quality or len(counts) < 2:
            return set()
        if counts.keys() == {0, 100}:
            return {0}
        usual = max(counts, key=counts.__getitem__)
        if counts.keys() == {0, 1}:
            self.notes.append(f"quality {usual} is the commoner, so taken as good; see --good")
            return {1 - usual}
        self.notes.append(
            f"the codes {listed([str(number) for number in counts])} in {listed([self.name])} are"
            f" not OPC's, so every reading is kept; if only {usual} is good, pass --good {usual}"
        )
        return set()


def find_quality(
    table: Table, usable: Sequence[int], options: ReadOptions, long: bool
) -> list[QualityColumn]:
    """The columns of quality among `usable`, each with the columns that it speaks of.

    In a wide table a column called quality may be a sensor, or the product's grade. So there its
    cells must look the part, and it must be plain which readings they belong to.
    """
    names = table.header.names
    kept = {i for name in options.keep for i in table.header.find(name, "--keep")}
    matches = {i: m for i in usable if i not in kept and (m := _NAME.fullmatch(words(names[i])))}
    others = [i for i in usable if i not in matches]
    valued = bool(named_values(table, others))
    # Whatever it is called, a long table's column of Good and Bad is its quality.
    unnamed = [i for i in others if long and valued and i not in kept and _is_worded(table, i)]
    others = [i for i in others if i not in unnamed]
    found = [QualityColumn(i, names[i], others, options.good) for i in unnamed]
    for i, match in matches.items():
        head = set(table.head.columns[i])
        codes = set(map(_code, head - {""}))
        numbers = {code for code in codes if code is not None}
        coded = None not in codes and len(numbers) <= _MOST_CODES
        certain = coded and (_OPC_GOOD in numbers or any(map(_is_ua_failure, numbers)))
        certain = certain or (bool(options.good) and not head.isdisjoint(options.good))
        certain = certain or any(_OPC_WORD.fullmatch(words(cell)) for cell in head)
        worded = any(_GOOD.fullmatch(words(cell)) or _BAD.fullmatch(words(cell)) for cell in head)
        before = [j for j in others if j < i][-1:]
        if match[1]:
            stem = re.compile(rf"{re.escape(match[1])}( val(ue)?| wert)?")
            judged = [j for j in others if stem.fullmatch(words(names[j]))]
            judged = judged if certain or worded else []
        elif long and valued:
            judged = others
        elif sum(other[2] == match[2] and not other[1] for other in matches.values()) > 1:
            judged = before if certain or worded else []
        else:
            lone = len(others) == 1 and (valued or not re.fullmatch(_STATUS, match[2]))
            judged = others if certain or (worded and lone) else []
        if judged:
            found.append(QualityColumn(i, names[i], judged, options.good))
    return found


def _is_worded(table: Table, i: int) -> bool:
    texts = set(map(words, set(table.head.columns[i])))
    return "good" in texts and all(_GOOD.fullmatch(x) or _BAD.fullmatch(x) for x in texts - {""})


def _is_bad_word(text: str, strict: bool) -> bool:
    plain = words(text)
    if not plain or _GOOD.fullmatch(plain):
        return False
    return strict or bool(_BAD.fullmatch(plain)) or cells.is_outage(text)


def _code(text: str) -> int | None:
    if re.fullmatch(r"0x[\da-f]{1,8}", text, re.IGNORECASE):
        return int(text, 16)
    whole = re.fullmatch(r"(-?\d{1,10})(?:[.,]0+)?", text.strip())
    return int(whole[1]) if whole else None


def _is_ua_failure(code: int) -> bool:
    """OPC UA's status has its severity in the top two of 32 bits, and may be written signed."""
    return abs(code) < 2**32 and (code & 0xFFFF_FFFF) >> 28 in (4, 8, 12)


def _is_opc_good(code: int) -> bool:
    """Classic OPC's quality is the low byte. Ignition's failures run from 256 to 1023."""
    return code >= 0 and not 256 <= code < 1024 and code & 0xFF >= 128
