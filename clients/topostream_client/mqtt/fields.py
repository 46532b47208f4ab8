"""One JSON object's keys, sorted into its time, name, value, unit, quality and the rest."""

from typing import Any

from topostream_client.files import cells
from topostream_client.mqtt import keys
from topostream_client.mqtt.clock import Clock

_BAD_QUALITIES = ("bad", "invalid", "stale", "false", "error", "fail")
# An OPC UA status code with its top bit set.
_BAD_STATUS = 0x8000_0000


class Fields:
    """A JSON object, whose keys can be looked up in any spelling.

    Parameters
    ----------
    content : The object.
    """

    def __init__(self, content: dict[str, Any]) -> None:
        self.content = content
        #: Each key in its plain form.
        self.plain = {key: keys.plain(key) for key in content}
        self._spelled = {form: key for key, form in reversed(self.plain.items())}

    def present(self, forms: tuple[str, ...]) -> list[str]:
        """The keys that have one of these plain forms, in the order of `forms`."""
        if self._spelled.keys().isdisjoint(forms):
            return []
        return [self._spelled[form] for form in forms if form in self._spelled]

    def labels(self, forms: tuple[str, ...]) -> dict[str, str | int]:
        """The text or whole number under each of these plain keys that has one."""
        found = {self.plain[key]: self.content[key] for key in self.present(forms)}
        return {
            form: name for form, name in found.items() if type(name) in (str, int) and name != ""
        }

    def times(self, clock: Clock) -> dict[str, float | None]:
        """The keys that may be its time, the most trusted first, each with what it reads as."""
        found = [key for key, form in self.plain.items() if keys.time_rank(form) is not None]
        found.sort(key=lambda key: keys.time_rank(self.plain[key]) or 0)
        times = {key: clock.read(self.content[key]) for key in found}
        if "date" in self._spelled and "time" in self._spelled:
            day = self._spelled["date"]
            hour = self._spelled["time"]
            texts = (self.content[day], self.content[hour])
            if times[hour] is None and all(isinstance(text, str) for text in texts):
                times[hour] = clock.read(" ".join(texts))
        return times

    def value_key(self) -> str | None:
        """The key of the one reading that this object is about, if it is about one."""
        found = [key for key, form in self.plain.items() if form in keys.VALUES]
        if found:
            return next((key for key in found if self.content[key] is not None), found[0])
        for key, form in self.plain.items():
            value = self.content[key]
            is_listed = form in keys.WRAPPERS and isinstance(value, list)
            if (is_listed or form in keys.LONE_VALUES) and is_bare(value):
                return None if self._has_readings_beside(key) else key
        return None

    def _has_readings_beside(self, chosen: str) -> bool:
        for key, form in self.plain.items():
            value = self.content[key]
            describes = form in keys.ABOUT_A_VALUE or form in keys.NAMES
            if (
                key == chosen
                or describes
                or keys.time_rank(form) is not None
                or keys.is_id(key, value)
            ):
                continue
            if not isinstance(value, str) or number(value)[0] is not None:
                return True
        return False

    def has_wrapper(self) -> bool:
        return any(
            form in keys.WRAPPERS and isinstance(self.content[key], dict | list)
            for key, form in self.plain.items()
        )

    def is_bad(self) -> bool:
        """Whether its quality says so. A 0 does not: it is bad in OPC DA and good in OPC UA."""
        for key, form in self.plain.items():
            if form in keys.QUALITIES:
                quality = self.content[key]
                if isinstance(quality, dict):
                    quality = quality.get("Code", quality.get("code"))
                if isinstance(quality, str) and quality.lower().startswith(_BAD_QUALITIES):
                    return True
                if type(quality) is int and quality >= _BAD_STATUS:
                    return True
                if quality is False and form != "status":
                    return True
        return False


def is_bare(content: Any) -> bool:
    """Whether it is a value or a series of values, with no names of its own."""
    while isinstance(content, list) and content:
        content = content[0]
    if not isinstance(content, dict):
        return True
    forms = set(map(keys.plain, content))
    return forms.isdisjoint(keys.NAMES) and ("v" in forms or not forms.isdisjoint(keys.VALUES))


def number(text: str) -> tuple[float | None, str]:
    """The number or the on or off in a text, or None; and the unit after it, if any."""
    if len(text) > 50:
        return None, ""
    digits, unit = cells.without_unit(text)
    if unit[:1].isdigit() or ("," in digits and cells.AMBIGUOUS.fullmatch(digits)):
        return None, ""
    return cells.number(digits, "point"), unit
