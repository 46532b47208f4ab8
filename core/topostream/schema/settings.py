"""A stream's settings."""

from functools import cached_property
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
)

from topostream.schema.channel_info import ChannelInfo, ChannelLookup, check_patterns, optional
from topostream.schema.downtime import MAX_WINDOWS, MaintenanceWindow, OffRule
from topostream.schema.maps import MAP_NAMES, MapSettings
from topostream.schema.period import check_period, seconds

__all__ = ["WARM_UP", "ChannelInfo", "Settings"]

WARM_UP = "warm-up"
# With an interval, the most rows in a run that are made of held values alone.
MOST_HELD_ROWS = 100
_COUNT: TypeAdapter[int] = TypeAdapter(Annotated[int, Field(ge=10, le=10**9)])


def _check_accept_after(value: Any) -> Any:
    """A duration stays text. Anything else, digits included, is checked as a count."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip()[-1:].isalpha():
        seconds(value)
        return value
    try:
        return _COUNT.validate_python(value)
    except ValidationError:
        raise ValueError(
            'expected a duration such as "12h", or 10 to 1,000,000,000 samples'
        ) from None


class Settings(MapSettings):
    """Everything that shapes one stream's model. Every field has a default."""

    model_config = ConfigDict(
        json_schema_extra={"examples": [{"period": "1d", "timezone": "Europe/Madrid"}]}
    )

    baseline: int = Field(
        500, ge=20, le=100_000, description="How many samples are learned before scoring starts."
    )
    period: Annotated[str | int | None, BeforeValidator(check_period)] = Field(
        None,
        description='How often the machine repeats: "1d", "8h", a count of samples, or "auto".',
    )
    timezone: str = Field(
        "UTC", max_length=64, description="The IANA zone whose wall clock the period follows."
    )
    threshold: float = Field(0.5, gt=0, lt=1, description="A score above this is an outlier.")
    accept_after: Annotated[int | str | None, BeforeValidator(_check_accept_after)] = Field(
        5000,
        description="An incident that lasts this long is accepted as normal: a count of samples, "
        'at least 10, or a duration such as "12h". Null for never.',
    )
    maps: tuple[str, ...] | None = Field(
        None,
        max_length=len(MAP_NAMES),
        description="The maps to draw. By default oving, esn, and cmds when there is a period.",
    )
    interval: str | None = Field(
        None,
        description='Align readings that arrive apart into one row per interval, such as "10s".',
    )
    hold: str | None = Field(
        None, description="How long a silent channel keeps its value. By default ten intervals."
    )
    lateness: str | None = Field(
        None,
        description="How long after its end a row waits for readings. By default one interval.",
    )
    fault_classifier: Literal["nearest", "cascade"] = Field(
        "nearest",
        description="What says which named fault an incident looks like: the nearest examples, or "
        "a Cascading RBF. Changing it loses nothing.",
    )
    seed: int = Field(0, ge=0, lt=2**32, description="Seeds every random choice.")
    channel_info: Annotated[
        dict[str, ChannelInfo], Field(max_length=10_000), AfterValidator(check_patterns)
    ] = Field(
        {}, description="What is known of each channel, by its name or by a pattern with `*`."
    )
    off_when: OffRule | None = optional(
        "When the machine is off. Those samples are not learned, and are no outliers."
    )
    maintenance: tuple[MaintenanceWindow, ...] = Field(
        (),
        max_length=MAX_WINDOWS,
        exclude_if=lambda windows: not windows,
        description="Spans of event time whose samples are not learned, and are no outliers.",
    )

    @field_validator("maintenance", mode="before")
    @classmethod
    def _null_is_no_windows(cls, windows: Any) -> Any:
        return () if windows is None else windows

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            raise ValueError(f'expected a zone such as "Europe/Madrid", got {name!r}') from None
        return name

    @field_validator("interval", "hold", "lateness")
    @classmethod
    def _usable_duration(cls, duration: str | None, info: ValidationInfo) -> str | None:
        if duration is None:
            return None
        length = seconds(duration)
        interval = info.data.get("interval")
        if length < 0.001:
            raise ValueError("must be at least 1ms")
        if info.field_name == "lateness" and interval and length > 1000 * seconds(interval):
            raise ValueError("may be at most 1,000 intervals")
        return duration

    @field_validator("maps")
    @classmethod
    def _usable_maps(
        cls, names: tuple[str, ...] | None, info: ValidationInfo
    ) -> tuple[str, ...] | None:
        for name in names or ():
            if name not in MAP_NAMES:
                raise ValueError(f"expected some of {', '.join(MAP_NAMES)}, got {name[:40]!r}")
            no_period = "period" in info.data and info.data["period"] is None
            if no_period and cls.model_fields[name].default.needs_period:
                raise ValueError(f"{name} needs a period")
        names = names and tuple(dict.fromkeys(names))
        # Settings that were read and sent back go on following the period.
        return None if names == _default_maps(info.data.get("period")) else names

    @property
    def map_names(self) -> tuple[str, ...]:
        return _default_maps(self.period) if self.maps is None else self.maps

    @property
    def accept_after_samples(self) -> int | None:
        """`accept_after` if it is a count of samples, and otherwise None."""
        return self.accept_after if isinstance(self.accept_after, int) else None

    @property
    def accept_after_seconds(self) -> float | None:
        """`accept_after` in seconds if it is a duration, and otherwise None."""
        return seconds(self.accept_after) if isinstance(self.accept_after, str) else None

    def info(self, channel: str) -> ChannelInfo:
        """What `channel_info` says of a channel, patterns included. Its `kind` is never None."""
        return self._lookup(channel)

    @cached_property
    def _lookup(self) -> ChannelLookup:
        return ChannelLookup(self.channel_info)

    def patched(self, changes: dict[str, Any]) -> Self:
        """These settings with `changes` laid over them. Objects merge; other values replace."""
        present = self.model_dump()
        rule = changes.get("off_when")
        if self.off_when and isinstance(rule, dict) and (rule.keys() & {"below", "above"}):
            present["off_when"] = {"channel": self.off_when.channel}  # a rule has only one side
        return self.model_validate(_merge(present, changes))

    def restarts(self, old: "Settings") -> list[str]:
        """What a change from `old` starts again: the warm-up, or some of the maps."""
        if (self.baseline, self.interval) != (old.baseline, old.interval):
            return [WARM_UP]
        new_cycle = (self.period, self.timezone) != (old.period, old.timezone)
        return [
            name
            for name in self.map_names
            if name not in old.map_names
            or self.seed != old.seed
            or self.options(name) != old.options(name)
            or (new_cycle and self.options(name).needs_period)
        ]


def _default_maps(period: str | int | None) -> tuple[str, ...]:
    return ("oving", "esn", "cmds") if period else ("oving", "esn")


def _merge(old: dict[str, Any], new: dict[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both_objects = isinstance(value, dict) and isinstance(old.get(key), dict)
        merged[key] = _merge(old[key], value) if both_objects else value
    return merged
