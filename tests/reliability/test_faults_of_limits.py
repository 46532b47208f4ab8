"""A full disk, a Redis that refuses writes, and bad neighbours."""

from tests import faults


def test_no_refusal_or_neighbour_changes_a_point_or_an_incident(tmp_path):
    faults.assert_harmless(faults.LIMITS, tmp_path)
