"""Crashes during a snapshot, or a rewrite of the append-only files."""

from tests import faults


def test_no_crash_while_saving_changes_a_point_or_an_incident(tmp_path):
    faults.assert_harmless(faults.CRASHES_WHILE_SAVING, tmp_path)
