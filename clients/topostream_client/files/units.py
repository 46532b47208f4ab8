"""Units whose prefix changes from cell to cell, as dashboards format them: 850 W, then 1.2 kW."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "c": 1e-2, "h": 1e2}
_PREFIXES |= {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12, "P": 1e15}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTP", 1)}
_MULTIPLES = {name: size for name, size in _PREFIXES.items() if size >= 1000 and name != "P"}
_MULTIPLES |= {"Tsd": 1e3, "Mil": 1e6, "Mio": 1e6, "mn": 1e6, "Tri": 1e12, "Quadr": 1e15}
_MULTIPLES |= dict.fromkeys(["B", "Bil", "bn", "Mrd"], 1e9) | {"m": 1e-3, "μ": 1e-6}
# Alone, each of these is a unit too: kelvin, metres, bytes, molar, gauss and tesla.
_ALSO_UNITS = ("K", "m", "B", "M", "G", "T")
_SECONDS = {"s sec secs second seconds": 1, "min mins minute minutes": 60}
_SECONDS |= {"h hr hrs hour hours": 3600, "d day days": 86_400, "week weeks": 604_800}
# Each spelling, in lower case unless its case matters, as a multiple of a base unit.
_SPELLINGS: dict[str, Mapping[str, float]] = {
    "s": _SECONDS,
    "W": {"w watt watts": 1},
    "Wh": {"wh": 1},
    "V": {"v volt volts": 1},
    "A": {"a amp amps": 1},
    "ohm": {"ω ohm ohms": 1},
    "Pa": {"pa": 1, "bar": 1e5},
    "g": {"g": 1, "t": 1e6},
    "l": {"l": 1, "m3": 1e3},
    "B": {"B byte bytes": 1, "b bit bits": 1 / 8},
    "B/s": {"Bps": 1, "bps": 1 / 8},
    "ppm": {"ppm": 1, "ppb": 1e-3},
    "°C": {"°c ºc oc degc": 1},
    "°F": {"°f ºf of degf": 1},
    "Nm": {"Nm": 1},
    **{x: {x: 1} for x in ("m", "va", "var", "vah", "varh", "ah", "hz", "j", "n", "wp", "sv")},
    **{x: {x: 1} for x in ("lx", "lm", "f", "eV", "iops", "ops", "req", "pps", "rpm")},
}
_UNITS = {
    name: (base, size)
    for base, sizes in _SPELLINGS.items()
    for names, size in sizes.items()
    for name in names.split()
}
_COUNTED = re.compile(r"[^\W\d]{1,8}/(s|sec|min|m|h)|[$€£¥]")
# Bare numbers this close to those with a K are in the same unit, not a thousand times smaller.
_ALIKE = math.log(1.5)


@dataclass
class Usage:
    """How many of a channel's cells spell the unit in one way, and how large their numbers are."""

    cells: int = 0
    nonzero: int = 0
    log_sum: float = 0.0

    @property
    def log_size(self) -> float:
        return self.log_sum / max(self.nonzero, 1)


def is_scaled(text: str) -> bool:
    """Whether it is a multiple such as `Mil`, or a unit that may take a prefix."""
    head, _, rest = _normal(text).partition(" ")
    if head.rstrip(".") in _MULTIPLES:
        return not rest or bool(_COUNTED.fullmatch(rest) or _in_base(rest))
    return bool(_COUNTED.fullmatch(text) or (len(text) > 2 and _in_base(_normal(text))))


def common_unit(seen: Mapping[str, Usage], stated: str) -> tuple[str, dict[str, float]]:
    """One unit for a channel, and the factor that turns each spelling into it.

    `seen` has "" for bare numbers, and `stated` is the heading's unit. A spelling that measures
    something else than most cells do gets no factor.

    >>> common_unit({"kW": Usage(5), "W": Usage(7)}, "")
    ('W', {'kW': 1000.0, 'W': 1.0, '': 1.0})
    """
    meanings = {spelling: _meanings(spelling) for spelling in seen if spelling}
    if not meanings:
        return stated, {"": 1.0}
    cover: Counter[str] = Counter()
    for spelling, bases in meanings.items():
        cover.update(dict.fromkeys(bases, seen[spelling].cells))
    base = max(cover, key=cover.__getitem__)
    usual = max(meanings, key=lambda spelling: seen[spelling].cells)
    if cover[""] == cover[base] and usual != stated and _is_multiple(usual, seen):
        base = ""
    sizes = {spelling: bases[base] for spelling, bases in meanings.items() if base in bases}
    if not base:
        return stated, sizes | {"": 1.0}
    if stated and base in _meanings(stated):
        target = _meanings(stated)[base]
        return stated, {spelling: size / target for spelling, size in sizes.items()} | {"": 1.0}
    unit = min(sizes, key=sizes.__getitem__)
    factors = {spelling: size / sizes[unit] for spelling, size in sizes.items()}
    bare = _bare_factor(seen, factors, sizes[unit])
    return (stated or unit) if len(sizes) == 1 else unit, factors | {"": bare}


def differ_in_size(one: str, other: str) -> bool:
    """Whether they measure the same thing, but a number means more in one of them."""
    sizes = _meanings(other)
    return any(sizes.get(base, size) != size for base, size in _meanings(one).items() if base)


def _is_multiple(spelling: str, seen: Mapping[str, Usage]) -> bool:
    """Whether a K or the like multiplies a plain number, as it does beside bare ones."""
    bare = seen.get("")
    if spelling not in _ALSO_UNITS:
        return True
    if bare is None or spelling == "B":
        return False
    apart = bare.log_size - seen[spelling].log_size
    if spelling == "m":
        return bare.nonzero > 0 and apart < math.log(1e-3) / 2
    return not bare.nonzero or abs(apart) > _ALIKE


def _bare_factor(seen: Mapping[str, Usage], factors: Mapping[str, float], least: float) -> float:
    """Numbers without a unit are in the one that brings them nearest to the others."""
    if not seen.get("", Usage()).nonzero:
        return 1.0
    usual = max(factors, key=lambda spelling: seen[spelling].cells)
    wanted = seen[usual].log_size + math.log(factors[usual]) - seen[""].log_size
    choices = [*factors.values(), *([1 / least] if least in (1000, 1024) else [])]
    return min(choices, key=lambda factor: abs(math.log(factor) - wanted))


def _normal(spelling: str) -> str:
    return unicodedata.normalize("NFKC", spelling)


@lru_cache(maxsize=1024)
def _meanings(spelling: str) -> dict[str, float]:
    """Each base unit that a spelling may be a multiple of, likeliest first. "" is a count."""
    text = _normal(spelling)
    first, _, rest = text.partition(" ")
    multiple = _MULTIPLES.get(first.rstrip("."))
    if multiple and rest:
        return {base: multiple * size for base, size in _meanings(rest).items()}
    known = None if text in ("M", "G", "T") else _in_base(text)
    found = dict([known or (text.lower().replace(" ", ""), 1.0)])
    return found | ({"": multiple} if multiple else {})


def _in_base(text: str) -> tuple[str, float] | None:
    above, slash, below = text.replace(" ", "").partition("/")
    top = _prefixed(above)
    if not slash or not top:
        return top
    bottom = _prefixed(below) or (below.lower(), 1.0)
    return f"{top[0]}/{bottom[0]}", top[1] / bottom[1]


def _prefixed(text: str) -> tuple[str, float] | None:
    for prefix, size in {"": 1.0, **_PREFIXES}.items():
        rest = text.removeprefix(prefix)
        if text.startswith(prefix) and (unit := _UNITS.get(rest) or _UNITS.get(rest.lower())):
            # The prefix of a cubic metre is cubed too.
            return unit[0], unit[1] * size ** (3 if rest == "m3" else 1)
    return None
