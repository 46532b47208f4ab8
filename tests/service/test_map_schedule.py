import asyncio
from types import SimpleNamespace

import pytest

from topostream.schema.responses import Stream
from topostream.schema.settings import Settings
from topostream_service.sockets import map_schedule
from topostream_service.sockets.map_schedule import MapSchedule, MapThrottle

MAPS = ["oving", "esn"]


def status(state="warming", maps=MAPS):
    return Stream.model_construct(settings=Settings(maps=maps), state=state, processed=0)


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(map_schedule, "time", clock)
    return clock


def test_each_change_sends_the_maps_it_concerns_once(clock):
    schedule = MapSchedule(status())

    def after_points(seq, *layouts):
        schedule.note_points(seq, dict(zip(MAPS, layouts, strict=True)), viewers=1)
        return schedule.take()

    assert schedule.take() == MAPS
    assert after_points(1, 0, 0) == []
    assert after_points(2, 1, 1) == MAPS
    schedule.note_status(status("live"))
    assert schedule.take() == []
    assert after_points(3, 1, 2) == ["esn"]
    schedule.note_status(status("live", ["oving"]))
    assert schedule.take() == ["oving"]


@pytest.mark.parametrize(("viewers", "owed"), [(1, MAPS), (100, [])])
def test_maps_come_less_often_with_many_viewers(clock, viewers, owed):
    schedule = MapSchedule(status())
    schedule.take()
    clock.now = 5.0
    schedule.note_points(1, dict.fromkeys(MAPS, 1), viewers)
    assert schedule.take() == owed


def test_maps_are_asked_for_in_turn_and_not_for_a_viewer_that_has_left(monkeypatch):
    monkeypatch.setattr(map_schedule, "_LONGEST_TURN", 60.0)
    throttle, events = MapThrottle(), []

    async def ask(name):
        events.append(f"ask {name}")
        await asyncio.sleep(0)
        events.append(f"got {name}")
        if name == "a":
            raise ConnectionError
        return name

    async def viewers():
        asking = [asyncio.create_task(throttle.run(lambda n=name: ask(n))) for name in "abc"]
        await asyncio.sleep(0)
        asking[1].cancel()
        return await asyncio.gather(*asking, return_exceptions=True)

    failed, _, last = asyncio.run(viewers())
    assert (type(failed), last) == (ConnectionError, "c")
    assert events == ["ask a", "got a", "ask c", "got c"]


def test_a_map_that_does_not_come_holds_up_no_other():
    throttle = MapThrottle()

    async def viewers():
        stuck = asyncio.create_task(throttle.run(asyncio.Event().wait))
        await asyncio.sleep(0)
        answer = await asyncio.wait_for(throttle.run(lambda: asyncio.sleep(0, "map")), 60)
        return answer, stuck.done()

    assert asyncio.run(viewers()) == ("map", False)
