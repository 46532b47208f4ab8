"""Stored points are read by the names of their fields, whichever release laid them out."""

import numpy as np
import orjson
import pytest
from hypothesis import given
from hypothesis import strategies as st

from topostream.persistence.codec import StateError
from topostream.schema.points import Columns, Points
from topostream.store import pages, runs

COLUMNS = Columns(("a", "b"), ("oving", "esn"), ("level", "noise"))
CHANNELS = b'["a","b","added later"]'
FIELDS = Points.dtype(COLUMNS).names


def some_points(first=1, n=4, columns=COLUMNS):
    points = Points.blank(columns, n)
    rng = np.random.default_rng(first)
    for name in FIELDS:
        points.records[name] = rng.integers(0, 100, points.records[name].shape)
    points.records["seq"] = np.arange(first, first + n)
    return points


def as_another_release_would(points, dtype):
    """The header and the records of `points`, from a release whose record is `dtype`."""
    records = np.ones(len(points), dtype)
    for name in set(dtype.names) & set(FIELDS):
        records[name] = points.records[name][..., : records[name].shape[-1]]
    fields = [[name, kind.base.str, kind.shape, at] for name, (kind, at) in dtype.fields.items()]
    header = orjson.loads(runs.header_of(points.columns)) | {"size": dtype.itemsize}
    return orjson.dumps(header | {"fields": fields}), records.tobytes()


def record_of(names, align=False):
    return np.dtype([(name, Points.dtype(COLUMNS)[name]) for name in names], align=align)


def decoded(header, records):
    (points,) = runs.decode([header + b"\n" + records], CHANNELS)
    return points


@given(st.permutations(FIELDS), st.integers(1, len(FIELDS)), st.booleans())
def test_fields_are_found_in_any_order_and_absent_ones_are_blank(order, count, align):
    points = some_points()
    found = decoded(*as_another_release_would(points, record_of(order[:count], align)))
    assert found.columns == COLUMNS
    for name in FIELDS:
        source = points if name in order[:count] else Points.blank(COLUMNS, len(points))
        np.testing.assert_array_equal(found.records[name], source.records[name])


def test_a_field_may_have_been_dropped_widened_or_lengthened_since():
    points = some_points()
    dtype = np.dtype([("dropped", "<u2"), ("score", "<f4"), ("blamed", "<i2", (2,))])
    found = decoded(*as_another_release_would(points, dtype))
    assert found.score.tolist() == points.score.tolist()
    assert found.records["blamed"][:, :2].tolist() == points.records["blamed"][:, :2].tolist()
    assert (found.records["blamed"][:, 2] == -1).all()


@pytest.mark.parametrize("columns", [COLUMNS, Columns(("a",), (), ())])
def test_points_come_back_as_they_were(columns):
    points = some_points(columns=columns)
    for found in (runs.decode([runs.encode(points)], CHANNELS)[0], runs.unpack(runs.pack(points))):
        assert found.columns == columns
        assert found.records.tobytes() == points.records.tobytes()


def test_a_single_point_is_stored_with_one_byte_more_than_its_record():
    point = some_points(n=1)
    _, run = pages.Pager().add([point], 0.0)
    assert len(run) == point.records.nbytes + 1


def test_a_tail_of_another_record_becomes_a_page_before_its_header_is_replaced():
    old = some_points()
    header, records = as_another_release_would(old, record_of(FIELDS[::-1]))
    pager = pages.Pager(runs.decode([b"\n" + records], CHANNELS, header), header)
    new = some_points(first=5)
    (page,), tail = pager.add([new], 0.0)
    found = Points.join(runs.decode([page.data, tail], CHANNELS, pager.header))
    assert found.records.tobytes() == Points.join([old, new]).records.tobytes()


@pytest.mark.parametrize(
    "change",
    [{"fields": [["seq", "O", [], 0]]}, {"fields": []}, {"size": 8}, {"size": 10**4}, {"maps": 1}],
)
def test_a_wrong_header_is_called_damage(change):
    header = orjson.dumps(orjson.loads(runs.header_of(COLUMNS)) | change)
    with pytest.raises(StateError, match="damaged"):
        decoded(header, some_points().records.tobytes())
