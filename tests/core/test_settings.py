import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from topostream.schema.channel_info import MAX_PATTERNS
from topostream.schema.settings import ChannelInfo, Settings


def test_each_key_comes_from_the_most_specific_name_that_sets_it():
    settings = Settings(
        channel_info={
            "*": {"category": "Plant", "unit": "V"},
            "pump.*.temp": {"unit": "°C", "max": 90},
            "pump.*": {"unit": "bar", "kind": "counter", "min": 0},
            "pump.2.temp": {"max": 70, "kind": "auto"},
        }
    )
    # As a worker gets them, with every unset key spelled out.
    settings = Settings(**settings.model_dump())
    shared = {"unit": "°C", "category": "Plant", "min": 0}
    assert settings.info("pump.1.temp") == ChannelInfo(**shared, kind="counter", max=90)
    assert settings.info("pump.2.temp") == ChannelInfo(**shared, kind="auto", max=70)
    assert Settings().info("fan") == ChannelInfo(kind="auto")
    assert settings == Settings(**settings.model_dump())


def test_a_limit_gives_way_to_a_more_specific_one_that_contradicts_it():
    entries = {"*": {"min": 0, "max": 10}, "hot": {"min": 50}, "cold": {"max": -5}}
    settings = Settings(channel_info=entries)
    assert settings.info("hot") == ChannelInfo(kind="auto", min=50)
    assert settings.info("cold") == ChannelInfo(kind="auto", max=-5)


@given(st.text("ab*?[.\n", max_size=7), st.text("ab*?[.\n", max_size=7))
def test_only_a_star_is_special(pattern, name):
    matches = re.fullmatch(".*".join(map(re.escape, pattern.split("*"))), name, re.DOTALL)
    assert bool(Settings(channel_info={pattern: {"unit": "V"}}).info(name).unit) == bool(matches)


def test_a_pattern_that_would_backtrack_for_ever_is_answered():
    settings = Settings(channel_info={"*a" * 90 + "*b*": {"unit": "V"}, "*" * 10**6: {"min": 1}})
    assert settings.info("a" * 200) == ChannelInfo(kind="auto", min=1)


def test_too_many_patterns_are_refused_unless_the_first_release_could_have_stored_them():
    names = [f"{number}*" for number in range(MAX_PATTERNS + 1)]
    with pytest.raises(ValidationError, match="at most 100 names may have a"):
        Settings(channel_info={name: {"min": 0} for name in names})
    assert Settings(channel_info={name: {"unit": "V"} for name in names}).info("7*").unit == "V"


@pytest.mark.parametrize(
    "keys", [{"min": 1, "max": 1}, {"min": float("nan")}, {"max": float("inf")}, {"kind": "dial"}]
)
def test_bad_channel_keys_are_refused(keys):
    with pytest.raises(ValidationError, match=next(iter(keys))):
        Settings(channel_info={"temp": keys})


def test_settings_without_the_new_keys_read_as_the_first_release_gave_them():
    settings = Settings(channel_info={"temp": {"unit": "°C", "max": 90}})
    cleared = settings.patched({"channel_info": {"temp": {"max": None}}})
    assert cleared.model_dump()["channel_info"] == {"temp": {"unit": "°C", "category": None}}


@pytest.mark.parametrize(
    ("value", "samples", "seconds"),
    [(300, 300, None), ("300", 300, None), (300.0, 300, None), ("12h", None, 43_200), (None,) * 3],
)
def test_accept_after_is_a_count_or_a_duration(value, samples, seconds):
    settings = Settings(accept_after=value)
    assert settings.accept_after_samples == samples
    assert settings.accept_after_seconds == seconds


@pytest.mark.parametrize("value", [9, "9", 10**9 + 1, "0h", "soon", "", 10.5, []])
def test_a_bad_accept_after_is_refused(value):
    with pytest.raises(ValidationError, match="expected a duration"):
        Settings(accept_after=value)


def test_a_channels_own_controls_win_over_a_patterns():
    entries = {
        "outdoor.*": {"role": "context", "missing": [-127], "tolerance": 2, "direction": "above"},
        "outdoor.wind": {"role": "watch", "missing": [], "tolerance": 0},
    }
    settings = Settings(**Settings(channel_info=entries).model_dump())
    assert settings.info("outdoor.temp") == ChannelInfo(kind="auto", **entries["outdoor.*"])
    wind = ChannelInfo(kind="auto", direction="above", **entries["outdoor.wind"])
    assert settings.info("outdoor.wind") == wind


def test_maintenance_takes_any_kind_of_time_and_gives_seconds():
    window = {"from": "1970-01-02T01:00+01:00", "to": 1_700_000_000_000, "note": "seal"}
    settings = Settings(maintenance=[window])
    dumped = settings.model_dump(mode="json")
    assert dumped["maintenance"] == [{"from": 86_400, "to": 1_700_000_000, "note": "seal"}]
    assert Settings(**dumped) == settings
    assert settings.patched({"maintenance": None}).model_dump() == Settings().model_dump()
    assert not {"maintenance", "off_when"} & Settings().model_dump().keys()


def test_a_patch_turns_an_off_rule_round_or_takes_it_away():
    settings = Settings(off_when={"channel": "speed", "below": 5})
    turned = settings.patched({"off_when": {"above": 1}})
    assert turned.model_dump()["off_when"] == {"channel": "speed", "above": 1}
    assert settings.patched({"off_when": {"channel": "rpm"}}).off_when.below == 5
    assert settings.patched({"off_when": None}).off_when is None


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"off_when": {"channel": "speed"}}, "either below or above"),
        ({"off_when": {"channel": "speed", "below": 1, "above": 2}}, "either below or above"),
        ({"maintenance": [{"from": 2, "to": 1}]}, "from must be before to"),
        ({"maintenance": [{"from": "soon", "to": 1}]}, "ISO 8601, got 'soon'"),
        ({"maintenance": [{"from": 1, "to": None}]}, "ISO 8601"),
        ({"maintenance": [{"from": 1, "to": 2}] * 501}, "at most 500"),
        ({"channel_info": {"temp": {"missing": list(range(21))}}}, "at most 20"),
        ({"channel_info": {"temp": {"tolerance": -1}}}, "greater than or equal to 0"),
        ({"channel_info": {"temp": {"role": "mute"}}}, "'watch', 'context' or 'ignore'"),
    ],
)
def test_bad_controls_are_refused_with_the_cause(settings, cause):
    with pytest.raises(ValidationError, match=cause):
        Settings(**settings)
