from types import SimpleNamespace

import pytest

from topostream_service import map_schedule
from topostream_service.map_schedule import MapSchedule

MAPS = ["oving", "esn"]
WARMING = {"settings": {"maps": MAPS}, "state": "warming", "processed": 0}


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(map_schedule, "time", clock)
    return clock


def test_each_change_sends_the_maps_it_concerns_once(clock):
    schedule = MapSchedule(WARMING)

    def after_points(seq, *layouts):
        schedule.note_points(seq, dict(zip(MAPS, layouts, strict=True)), viewers=1)
        return schedule.take()

    assert schedule.take() == MAPS
    assert after_points(1, 0, 0) == []
    assert after_points(2, 1, 1) == MAPS
    schedule.note_status(WARMING | {"state": "live"})
    assert schedule.take() == []
    assert after_points(3, 1, 2) == ["esn"]
    schedule.note_status(WARMING | {"state": "live", "settings": {"maps": ["oving"]}})
    assert schedule.take() == ["oving"]


@pytest.mark.parametrize(("viewers", "owed"), [(1, MAPS), (100, [])])
def test_maps_come_less_often_with_many_viewers(clock, viewers, owed):
    schedule = MapSchedule(WARMING)
    schedule.take()
    clock.now = 5.0
    schedule.note_points(1, dict.fromkeys(MAPS, 1), viewers)
    assert schedule.take() == owed
