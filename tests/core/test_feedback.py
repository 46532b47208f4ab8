"""Saying that an incident was normal, after it is over."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.scoring.streams import guilty, monitor, noise
from topostream import Monitor
from topostream.schema.feedback import spread


def twice():
    """The same shift of b twice. Then one of c, a far larger one of b, and one the other way."""
    values = noise(3200)
    for start, channel, size in [(700, 1, 12), (2000, 1, 12), (2300, 2, 12), (2600, 1, 40)]:
        values[start : start + 30, channel] += size
    values[2900:2930, 1] -= 12
    return values


@pytest.mark.parametrize("at", [735, 900, 1900], ids=["still open", "recent", "old"])
def test_an_accepted_state_no_longer_alarms_and_others_do(at):
    values = twice()
    watching = monitor(threshold=0.6)
    points = watching.update(values[:at])
    (incident,) = points.incidents
    untold = Monitor.load(watching.save())
    assert guilty(untold.update(values[at:]))[-4:] == ["b", "c", "b", "b"]
    if at == 1900:
        with pytest.raises(ValueError, match="give points that include it"):
            watching.accept(incident.id)
    (accepted,) = watching.accept(incident.id, points if at == 1900 else None)
    assert (accepted.id, accepted.resolution) == (701, "accepted")
    assert watching.accept(incident.id) == []
    later = Monitor.load(watching.save()).update(values[at:])
    assert [each.id for each in later.incidents] == [2301, 2601, 2901]


@given(st.integers(1, 3000), st.integers(1, 4000), st.integers(0, 2999))
def test_few_readings_stand_for_an_incident_in_order_and_with_its_peak(count, channels, peak):
    readings = np.broadcast_to(np.arange(count)[:, None], (count, channels))
    rows = spread(readings, peak % count)[:, 0]
    assert peak % count in rows
    assert (np.diff(rows) > 0).all()
    assert min(count, 16) <= len(rows) <= min(max(50_000 // channels, 16), 1000)
