"""Writes a message for a chat or mail service, so that names in it stay text.

Services disagree on escapes, and some have none. So where a name holds what any of them could take
for markup or a mention, that character is swapped for one that looks like it, or a space of no
width is put after it. Ordinary names, such as `motor_1.temp [°C]`, are left as they are.
"""

import html
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from topostream_workers.alert_text import Line, Message

_GAP = "\N{ZERO WIDTH SPACE}"
_LOOKALIKES = {
    "*": "\N{ASTERISK OPERATOR}",
    "_": "\N{FULLWIDTH LOW LINE}",
    "`": "\N{MODIFIER LETTER GRAVE ACCENT}",
    "~": "\N{TILDE OPERATOR}",
    "\\": "\N{SET MINUS}",
    "<": "\N{SINGLE LEFT-POINTING ANGLE QUOTATION MARK}",
    ">": "\N{SINGLE RIGHT-POINTING ANGLE QUOTATION MARK}",
}
# An underscore between two letters or digits is text everywhere.
_MARKS = re.compile(r"[*`~\\<>]|(?<![A-Za-z0-9])_|_(?![A-Za-z0-9])")
# The starts of a mention, and of an address that would become a link.
_LIVE = re.compile(r"@(?=\S)|:(?=//)|\bwww(?=\.)", re.IGNORECASE)
# Of a link, a spoiler, a card's function, an entity and an emoji.
_PAIRS = re.compile(r"\](?=[(\[])|\|(?=\|)|\{(?=\{)|&(?=#?\w+;)|(?<!\w):(?=[\w+-]+:)")
_DIRECTION_MARKS = frozenset(["LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"])
_LINK_TEXT = "Open"


def one_line(text: str) -> str:
    """`text` with a blank for each character that controls, breaks or reverses a line."""
    return "".join(
        " "
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(character) in _DIRECTION_MARKS
        else character
        for character in text
    )


def without_mentions(text: str) -> str:
    return _LIVE.sub(rf"\g<0>{_GAP}", one_line(text))


def defused(text: str, kept: str = "") -> str:
    """`text` with nothing that a chat service would act on, but for the marks in `kept`.

    >>> defused("motor_1.temp [°C]"), defused("@here *now*").isascii()
    ('motor_1.temp [°C]', False)
    """
    swaps = _LOOKALIKES | {mark: mark for mark in kept}
    text = _MARKS.sub(lambda match: swaps[match[0]], without_mentions(text))
    return _PAIRS.sub(rf"\g<0>{_GAP}", text)


@dataclass(frozen=True)
class Dialect:
    """How a kind of service is written to.

    Parameters
    ----------
    format : Apprise's name for what is written, or None if it must pass it on as it is.
    escape : Makes text safe.
    link : Writes an address.
    newline : What separates lines.
    """

    format: str | None
    escape: Callable[[str], str]
    link: Callable[[str], str] = str
    newline: str = "\n"

    def write(self, message: Message, limit: int) -> str:
        """As much of the message as fits in `limit` characters."""
        fitting = None
        for count in range(1, len(message.lines) + 1):
            text = self._join(message.first(count))
            if len(text) > limit:
                break
            fitting = text
        return fitting or self._cut(message, limit)

    def _join(self, lines: Sequence[Line]) -> str:
        return self.newline.join(
            self.escape(line.text) + (f" {self.link(line.link)}" if line.link else "")
            for line in lines
        )

    def _cut(self, message: Message, limit: int) -> str:
        """One line that fits. It keeps its link unless that would take most of the room."""
        line = message.lines[0]
        if message.heading:
            line = Line(f"{message.heading.text} {line.text}", message.home)
        link = line.link if 2 * len(self.link(line.link)) <= limit else ""
        kept = line.text
        while len(text := self._join([Line(kept, link)])) > limit and len(kept) > 1:
            kept = kept[: min(len(kept) - 2, len(kept) * limit // len(text))] + "…"
        return text


def _anchor(address: str) -> str:
    return f'<a href="{html.escape(address)}">{html.escape(address)}</a>'


# Many services that take "plain text" read markup in it all the same, or pass it to one that does.
TEXT = Dialect("text", defused)
UNCONVERTED = Dialect(None, defused)
MARKDOWN = Dialect("markdown", defused, lambda address: f"[{_LINK_TEXT}]({address})", "\n\n")
HTML = Dialect("html", lambda text: html.escape(without_mentions(text), False), _anchor, "<br>\n")
