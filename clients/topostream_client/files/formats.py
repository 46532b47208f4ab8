"""Formats other than delimited text and workbooks: Parquet, JSON and ARFF."""

import json
import re
from collections.abc import Callable, Iterator
from itertools import islice
from typing import IO, Any

import orjson

from topostream_client.files.header import TIME_NAME, words
from topostream_client.files.options import FileError, Tally
from topostream_client.files.rows import Row, Source
from topostream_client.files.text import Text, split

_MOST_KEYS = 10_000
_LONGEST_RECORD = 16_000_000
_BETWEEN_RECORDS = re.compile(r"[\s,\[\]]*")
_ATTRIBUTE = re.compile(r"""\s*@attribute\s+(?:'([^']*)'|"([^"]*)"|(\S+))""", re.IGNORECASE)


def parquet(file: IO[bytes], check_size: Callable[[int], None]) -> Source:
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise FileError("reading Parquet needs pyarrow: pip install pyarrow") from None
    try:
        table = pq.ParquetFile(file, pre_buffer=False, buffer_size=1 << 20)
    except (pa.ArrowException, OSError) as error:
        raise FileError(f"cannot read it as Parquet: {error}") from None
    names = table.schema_arrow.names
    groups = map(table.metadata.row_group, range(table.metadata.num_row_groups))
    # Repeated values take no room, even unpacked, so each counts as a short cell of text.
    check_size(
        max(sum(g.total_byte_size for g in groups), 4 * table.metadata.num_rows * len(names))
    )
    done = 0

    def texts(column: Any) -> list[str]:
        if pa.types.is_floating(column.type):
            column = column.cast(pa.float64())
        elif pa.types.is_duration(column.type):
            return [f"{v.total_seconds()!r}" if v is not None else "" for v in column.to_pylist()]
        try:
            return list(column.cast(pa.string()).fill_null("").to_pylist())
        except pa.ArrowException:
            return ["(not a number)"] * len(column)

    def rows() -> Iterator[Row]:
        nonlocal done
        done = 0
        try:
            for batch in table.iter_batches(max(1, 100_000 // max(len(names), 1))):
                yield from enumerate(map(list, zip(*map(texts, batch), strict=True)), done + 1)
                done += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise FileError(f"cannot read past row {done:,}: {error}") from None

    total = max(table.metadata.num_rows, 1)
    return Source(rows, ["Parquet"], lambda: done / total, names, "point")


def is_json(head: str) -> bool:
    return bool(re.match(r'\s*((```|//|#).*\n\s*)*(\[\s*){0,2}\{\s*"', head))


def json_records(content: Text) -> Source:
    """JSON Lines, or an array of objects. Nested objects give names such as `motor.temp`."""
    first = next(line for line in content.head if "{" in line or line.lstrip()[:1] == "[")
    by_line = _object_in(first) is not None
    unreadable = Tally()

    def records(unreadable: Tally) -> Iterator[tuple[int, dict[str, Any]]]:
        found = _by_line(content, unreadable) if by_line else _one_after_another(content)
        return ((number, _flat(each)) for number, record in found for each in _unwrapped(record))

    keys: dict[str, None] = {}
    for _, record in records(unreadable):
        keys.update(dict.fromkeys(record))
        if len(keys) > _MOST_KEYS:
            raise FileError(f"its objects have over {_MOST_KEYS:,} different keys")

    def rows() -> Iterator[Row]:
        for number, record in records(Tally()):
            yield number, ["" if (value := record.get(key)) is None else str(value) for key in keys]

    facts = [*content.facts, "JSON Lines" if by_line else "JSON"]
    notes = unreadable.note("line", "skipped: not a JSON object")
    return Source(rows, facts, content.progress, list(keys), "point", notes=notes)


def _object_in(line: str) -> dict[str, Any] | None:
    line = line.rstrip(", \n")
    try:
        record = orjson.loads(line)
    except ValueError:
        try:
            # This one takes NaN, as Python writes it.
            record = json.loads(re.sub(r",\s*}$", "}", line))
        except (ValueError, RecursionError):
            return None
    return record if isinstance(record, dict) else None


def _by_line(content: Text, unreadable: Tally) -> Iterator[tuple[int, dict[str, Any]]]:
    for number, line in enumerate(content.lines(), 1):
        if (record := _object_in(line)) is not None:
            yield number, record
        elif line.strip():
            unreadable.add(number, line.strip())


def _one_after_another(content: Text) -> Iterator[tuple[int, dict[str, Any]]]:
    decoder = json.JSONDecoder()
    lines = content.lines()
    text = ""
    at = 0
    number = 1
    while True:
        between = _BETWEEN_RECORDS.match(text, at)
        start = between.end() if between else at
        try:
            record, end = decoder.raw_decode(text, start)
        except (ValueError, RecursionError):
            more = ""
            while len(more) <= max(len(text) - at, 65_536) and (line := next(lines, None)):
                more += "\n" if line.lstrip().startswith(("```", "//")) else line
            if not more and start == len(text):
                return
            if not more or len(text) - at > _LONGEST_RECORD:
                number += text.count("\n", at, start)
                raise FileError(f"the JSON object at line {number} is broken or too long") from None
            text = text[at:] + more
            at = 0
            continue
        if isinstance(record, dict):
            yield number + text.count("\n", at, start), record
        number = number + text.count("\n", at, end)
        at = end


def _unwrapped(record: dict[str, Any]) -> list[dict[str, Any]]:
    """The samples of an API's answer such as {"data": [...]}, or else the record itself."""
    lists = [value for value in record.values() if isinstance(value, list) and len(value) > 1]
    if len(lists) == 1 and all(isinstance(each, dict) for each in lists[0]):
        plain = {key: value for key, value in record.items() if TIME_NAME.fullmatch(words(key))}
        return [plain | each for each in lists[0]]
    return [record]


def _flat(record: dict[str, Any], prefix: str = "", depth: int = 0) -> dict[str, Any]:
    if not prefix and dict not in map(type, record.values()):
        return record
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if not isinstance(value, dict):
            flat[prefix + key] = value
        elif depth < 8:
            flat |= _flat(value, f"{prefix}{key}.", depth + 1)
    return flat


def arff(content: Text) -> Source:
    names = []
    start = 0
    for start, line in enumerate(content.lines(), 1):  # noqa: B007
        if line.strip().lower() == "@data":
            break
        if attribute := _ATTRIBUTE.match(line):
            names.append("".join(attribute.groups("")))

    def rows() -> Iterator[Row]:
        lines = ("" if line.startswith("%") else line for line in content.lines())
        for number, cells in split(islice(lines, start, None), ",", "'"):
            yield start + number, cells

    return Source(rows, [*content.facts, "ARFF"], content.progress, names, "point")
