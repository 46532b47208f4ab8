"""Each process is killed once, and a worker is paused."""

from tests import faults


def test_no_crash_changes_a_point_or_an_incident(tmp_path):
    faults.assert_harmless(faults.CRASHES, tmp_path)
