"""Flags that several commands share: how to read a file, a stream's settings, the service."""

import functools
import inspect
import json
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from topostream_service.cli import control_flags
from topostream_service.cli.errors import fail

if TYPE_CHECKING:
    from topostream.schema.settings import Settings

_READING = "Reading the file"
_SETTINGS = "Settings"


def flag(name: str, help: str, metavar: str | None = None, panel: str | None = None) -> Any:
    """The option `--name`, which is also the variable TOPOSTREAM_NAME."""
    variable = "TOPOSTREAM_" + name.upper().replace("-", "_")
    return typer.Option(
        f"--{name}", help=help, metavar=metavar, envvar=variable, rich_help_panel=panel
    )


_reading = functools.partial(flag, panel=_READING)
_setting = functools.partial(flag, panel=_SETTINGS)

File = Annotated[
    str,
    typer.Argument(
        metavar="FILE", help="A text table, JSON Lines, workbook or Parquet; - for standard input."
    ),
]
Url = Annotated[str, flag("url", "The service's address.", "URL")]
Token = Annotated[str | None, flag("token", "The service's token, if it needs one.", "TOKEN")]
DEFAULT_URL = "http://127.0.0.1:8000"


@dataclass(frozen=True)
class ReadingFlags:
    """The flags that say how to read a file."""

    ignore: Annotated[
        list[str] | None, _reading("ignore", "Leave a column out, by name or number.", "COLUMN")
    ] = None
    keep: Annotated[
        list[str] | None, _reading("keep", "Keep a column that would be left out.", "COLUMN")
    ] = None
    missing: Annotated[
        list[str] | None, _reading("missing", "A marker for no reading, such as -200.", "TEXT")
    ] = None
    time: Annotated[
        list[str] | None, _reading("time", "The column of times; repeat if several.", "COLUMN")
    ] = None
    time_format: Annotated[
        str | None,
        _reading("time-format", "%d/%m/%Y and the like, or epoch, excel, s, ms, min, h.", "FORMAT"),
    ] = None
    dates: Annotated[
        Literal["day-first", "month-first", "year-first"] | None,
        _reading("dates", "day-first, month-first or year-first: how to read 01/02/03.", "ORDER"),
    ] = None
    decimal: Annotated[
        Literal["point", "comma"] | None, _reading("decimal", "point or comma.", "MARK")
    ] = None
    separator: Annotated[
        str | None, _reading("separator", "One character, tab or space.", "CHAR")
    ] = None
    encoding: Annotated[str | None, _reading("encoding", "Such as cp1250.", "NAME")] = None
    header: Annotated[
        int | None, _reading("header", "The line with the columns' names; 0 for none.", "LINE")
    ] = None
    sheet: Annotated[str | None, _reading("sheet", "Which sheet of a workbook.", "NAME")] = None
    sensor: Annotated[
        str | None, _reading("sensor", "The column that names each row's sensor.", "COLUMN")
    ] = None
    good: Annotated[
        list[str] | None, _reading("good", "A quality that means a good reading.", "TEXT")
    ] = None
    year: Annotated[
        int | None, _reading("year", "The first row's year, if the dates have none.", "YEAR")
    ] = None
    as_written: Annotated[
        bool, _reading("as-written", "Do not sort rows, or skip those of an unset clock.")
    ] = False


@dataclass(frozen=True)
class SettingsFlags:
    """The flags that give a stream's settings."""

    baseline: Annotated[
        int | None, _setting("baseline", "Samples learned before scoring starts (500).", "N")
    ] = None
    period: Annotated[
        str | None, _setting("period", "How often it repeats: 1d, 8h, a count, or auto.", "PERIOD")
    ] = None
    timezone: Annotated[
        str | None, _setting("timezone", "Of the period, and of a file's bare times (UTC).", "ZONE")
    ] = None
    threshold: Annotated[float | None, _setting("threshold", "The alarm line (0.5).", "X")] = None
    maps: Annotated[
        str | None, _setting("maps", "Which maps, such as oving,esn; or none.", "NAMES")
    ] = None
    interval: Annotated[
        str | None, _setting("interval", "Align readings on a grid, such as 10s.", "DURATION")
    ] = None
    channel: Annotated[
        list[str] | None,
        _setting("channel", "Such as temp.tolerance=2 or 'out*.role=context'.", "NAME.KEY=VALUE"),
    ] = None
    off_when: Annotated[
        str | None, _setting("off-when", "When the machine is off, such as 'speed<5'.", "RULE")
    ] = None
    maintenance: Annotated[
        list[str] | None, _setting("maintenance", "A time not to score or learn.", "FROM/TO")
    ] = None
    others: Annotated[
        list[str] | None, _setting("set", "Any setting, such as esn.units=100.", "NAME=VALUE")
    ] = None

    def given(self) -> dict[str, Any]:
        """Only the settings that the user gave."""
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name, keys in map(control_flags.channel_keys, given.pop("channel", [])):
            given.setdefault("channel_info", {}).setdefault(name, {}).update(keys)
        if self.off_when:
            given["off_when"] = control_flags.off_rule(self.off_when)
        if self.maintenance:
            zone = checked({"timezone": self.timezone or "UTC"}).timezone
            given["maintenance"] = [control_flags.window(each, zone) for each in self.maintenance]
        for assignment in given.pop("others", []):
            path, equals, text = assignment.partition("=")
            *parents, name = path.strip().split(".")
            target = given
            for parent in parents:
                target = target.setdefault(parent, {}) if isinstance(target, dict) else target
            if not (equals and name and isinstance(target, dict)):
                fail(f"--set: expected NAME=VALUE, such as esn.units=100, got {assignment!r}")
            try:
                target[name] = json.loads(text)
            except (ValueError, RecursionError):
                target[name] = text
        if isinstance(maps := given.get("maps"), str):
            given["maps"] = [] if maps == "none" else maps.replace(",", " ").split()
        return given


def checked(given: dict[str, Any], base: dict[str, Any] | None = None) -> "Settings":
    """`given` laid over `base` and the defaults, or one line on what is wrong with it."""
    from pydantic import ValidationError

    from topostream.schema.settings import Settings

    try:
        return Settings(**(base or {})).patched(given)
    except ValidationError as error:
        first = error.errors()[0]
        reason = first["msg"].removeprefix("Value error, ")
        reason = "no such setting" if first["type"] == "extra_forbidden" else reason
        fail(f"{'.'.join(map(str, first['loc'])) or 'settings'}: {reason[0].lower()}{reason[1:]}")


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass parameter of `command` as that class's flags."""
    parameters: list[inspect.Parameter] = []
    groups = {}
    for name, parameter in inspect.signature(command).parameters.items():
        group: Any = parameter.annotation
        if is_dataclass(parameter.annotation):
            groups[name] = group, inspect.signature(group).parameters
        parameters += groups[name][1].values() if name in groups else [parameter]

    @functools.wraps(command)
    def spread(**values: Any) -> None:
        grouped = {
            name: group(**{field: values.pop(field) for field in fields})
            for name, (group, fields) in groups.items()
        }
        command(**values, **grouped)

    keywords = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    spread.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]
    spread.__annotations__ = {each.name: each.annotation for each in keywords}
    return spread
