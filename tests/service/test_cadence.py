"""When held messages go. The clock and the timers are the test's own."""

from concurrent.futures import Future
from types import SimpleNamespace

import pytest

from topostream_service.sockets import cadence


class Crowd:
    """A `Cadence` that has just seen 100 streams write, and a clock that moves when told to."""

    def __init__(self, monkeypatch):
        self.now, self._timer = 0.0, None
        monkeypatch.setattr(cadence, "time", SimpleNamespace(monotonic=lambda: self.now))
        monkeypatch.setattr(cadence, "asyncio", SimpleNamespace(get_running_loop=lambda: self))
        self.cadence = cadence.Cadence(lambda name: name == "watched")
        assert all(self.send(f"s{number}").done() for number in range(50))
        for number in range(50, 100):
            self.send(f"s{number}")
        self.wait(1000)

    def call_later(self, seconds, callback):
        self._timer = (self.now + seconds, callback)
        return self

    def cancel(self):
        self._timer = None

    def send(self, name):
        self.cadence.hold(name, turn := Future())
        return turn

    def wait(self, milliseconds):
        for _ in range(milliseconds):
            self.now += 0.001
            if self._timer and self._timer[0] <= self.now:
                self._timer[1]()

    def delay(self, name, among_others):
        """The milliseconds for which a message is held."""
        turn, waited = self.send(name), 0
        while not turn.done():
            self.wait(1)
            waited += 1
            if among_others and not turn.done():
                self.send(f"s{waited}")
        return waited


@pytest.fixture
def crowd(monkeypatch):
    return Crowd(monkeypatch)


def test_messages_are_held_while_more_come_and_a_watched_one_for_less(crowd):
    assert crowd.delay("s0", among_others=True) == pytest.approx(40, abs=1)
    assert crowd.delay("watched", among_others=True) == pytest.approx(16, abs=1)
    crowd.wait(20)
    assert crowd.delay("watched", among_others=True) <= 1


def test_senders_that_all_wait_for_acks_go_once_half_are_held(crowd):
    turns = [crowd.send(f"s{number}") for number in range(49)]
    assert not any(turn.done() for turn in turns)
    turns.append(crowd.send("s49"))
    assert all(turn.done() for turn in turns)


def test_one_program_that_takes_its_streams_in_turn_is_hardly_held(crowd):
    held = 0
    for number in range(2000):
        held += crowd.delay(f"s{number % 100}", among_others=False)
        crowd.wait(1)
    assert 0 < held < 100


def test_nothing_is_held_once_the_crowd_has_gone(crowd):
    crowd.wait(5000)
    assert not crowd.cadence.is_crowded
    crowd.delay("s0", among_others=False)
    assert crowd.delay("s0", among_others=True) == 0
