"""A sensor that says it has no reading is not held; one that is only silent is."""

import numpy as np
import pytest

from topostream import Monitor
from topostream.schema.unavailable import UNAVAILABLE

NAN = np.nan
FIRST = [1, NAN, UNAVAILABLE, NAN, 5, NAN, 7, 8]
READINGS = np.column_stack([FIRST, np.arange(8.0)])


@pytest.mark.parametrize("size", [1, 3, 8])
def test_holding_ends_where_a_sensor_is_unavailable(size):
    monitor = Monitor(["a", "b"], interval="1s", maps=[])
    rows = []
    for start in range(0, 8, size):
        part = slice(start, start + size)
        rows += monitor.update(READINGS[part], np.arange(8.0)[part]).records["values"].tolist()
        monitor = Monitor.load(monitor.save())
    np.testing.assert_array_equal(np.array(rows)[:7, 0], [1, 1, NAN, NAN, 5, 5, 7])


def test_readings_before_it_in_the_same_row_still_count():
    readings = [[2, 0], [UNAVAILABLE, NAN], [NAN, 1], [NAN, 2], [NAN, 3]]
    points = Monitor(["a", "b"], interval="1s", maps=[]).update(readings, [0, 0.5, 1, 2, 3])
    np.testing.assert_array_equal(points.records["values"][:2], [[2, 0], [NAN, 1]])
