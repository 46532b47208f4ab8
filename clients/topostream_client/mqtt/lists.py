"""What a JSON list is: a series in time, a table, or records that each name their sensor."""

from typing import Any, NamedTuple

from topostream_client.mqtt import keys
from topostream_client.mqtt.clock import Clock
from topostream_client.mqtt.fields import Fields

_LABELS = keys.NAMES + keys.DEVICES
_HEADINGS = ("columns", "cols", "channels", "names", "keys", "fields", "headers", "header", "tags")
_BODIES = ("rows", "values", "data")


class Label(NamedTuple):
    """The name that an object gives itself, and the plain keys that it came from."""

    text: str
    forms: list[str]


def own_label(fields: Fields) -> Label | None:
    """The name of a record that stands alone."""
    for form, name in fields.labels(keys.NAMES).items():
        if isinstance(name, str) and form not in keys.NAMES_IN_LISTS:
            return Label(name, [form])
    return None


def labels(objects: list[Fields], clock: Clock, has_name: bool) -> list[Label | None]:
    """What tells each object from the others, or nothing if they are samples of the same sensors.

    `has_name` if the list is under a key that means something.
    """
    found = [fields.labels(_LABELS) for fields in objects]
    present = {form for each in found for form in each}
    if not present:
        return []
    are_records = any(fields.value_key() for fields in objects)
    times = [next(iter(fields.times(clock).values()), None) for fields in objects]

    def count_apart(forms: list[str]) -> int:
        return len({(t, *map(each.get, forms)) for t, each in zip(times, found, strict=True)})

    chosen: list[str] = []
    for form in sorted(present, key=_LABELS.index):
        names = {each.get(form) for each in found}
        is_text = any(isinstance(name, str) for name in names)
        if not are_records and not _may_label_readings(form, is_text):
            continue
        if form in ("id", "n") and not (is_text and are_records):
            # It may only number the messages, unless they are of one moment.
            is_untimed = times[0] is None
            is_simultaneous = len(set(times)) < len(times) and (is_text or not is_untimed)
            useful = not chosen and (is_simultaneous or (is_untimed and (has_name or are_records)))
        elif chosen:
            useful = count_apart([*chosen, form]) > count_apart(chosen)
        else:
            useful = len(names) > 1 or ((are_records or has_name) and form not in keys.DEVICES)
        if useful:
            chosen.append(form)
    # A device's name comes before its sensor's.
    chosen.sort(key=lambda form: form not in keys.DEVICES)
    texts = [".".join(str(each[form]) for form in chosen if form in each) for each in found]
    return [Label(text, chosen) if text else None for text in texts] if chosen else []


def _may_label_readings(form: str, is_text: bool) -> bool:
    """Among several readings, a number under `signal` or `code` is one more of them."""
    if form.endswith("id") or form in ("channel", "ch", "sensor", "device"):
        return True
    return is_text and form not in ("type", "code")


def is_series(items: list[Any], clock: Clock) -> bool:
    """Whether its items have times of their own."""
    if items and isinstance(items[0], dict):
        return any(map(clock.is_set, Fields(items[0]).times(clock).values()))
    return bool(timed_pairs(items, clock))


def timed_pairs(items: list[Any], clock: Clock) -> list[tuple[float, Any]]:
    """The list as `[[time, value], ...]`, if that is what it is."""
    pairs = []
    for item in items:
        t = clock.read(item[0]) if isinstance(item, list) and len(item) == 2 else None
        if t is None or not clock.is_set(t):
            return []
        pairs.append((t, item[1]))
    return pairs


def rows_of_table(fields: Fields, clock: Clock) -> list[dict[str, Any]]:
    """An object for each row, if this has a list of headings or a list of times."""
    content = fields.content
    if sum(isinstance(value, list) for value in content.values()) < 2:
        return []
    for heading in fields.present(_HEADINGS):
        names = content[heading]
        if not (isinstance(names, list) and names and all(type(name) is str for name in names)):
            continue
        for body in fields.present(_BODIES):
            if isinstance(rows := content[body], list) and rows:
                rows = rows if isinstance(rows[0], list) else [rows]
                if all(isinstance(row, list) and len(row) == len(names) for row in rows):
                    rest = {k: v for k, v in content.items() if k not in (heading, body)}
                    objects = [dict(zip(names, row, strict=True)) for row in rows]
                    return [rest | {body: objects}]
    for key in fields.times(clock):
        times = content[key]
        if isinstance(times, list) and times and clock.is_set(clock.read(times[0])):
            columns = {
                name: column
                for name, column in content.items()
                if name != key and isinstance(column, list) and len(column) == len(times)
            }
            rest = {k: v for k, v in content.items() if k != key and k not in columns}
            objects = [
                {name: column[row] for name, column in columns.items()} | {"timestamp": time}
                for row, time in enumerate(times)
            ]
            return [rest | {"samples": objects}]
    return []
