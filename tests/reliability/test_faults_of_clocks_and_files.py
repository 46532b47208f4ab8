"""A power cut, wrong clocks, and crashes while archiving."""

from tests import faults


def test_no_wrong_clock_or_half_written_file_changes_a_point_or_an_incident(tmp_path):
    faults.assert_harmless(faults.CLOCKS_AND_FILES, tmp_path)
