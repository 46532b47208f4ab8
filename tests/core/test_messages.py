import contextlib
import json

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from topostream.schema import binary
from topostream.schema.limits import Limits, MessageError, PastLimitError
from topostream.schema.messages import parse

LIMITS = Limits()
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(st.characters(), max_size=5),
    lambda inner: (
        st.lists(inner, max_size=4)
        | st.dictionaries(st.sampled_from(["t", "a", "rows", "channels", "id", "producer"]), inner)
    ),
)


def read(message, limits=LIMITS):
    return parse(json.dumps(message), limits)


@given(
    st.lists(
        st.text(max_size=8).filter(lambda name: name != "t"), min_size=3, max_size=3, unique=True
    ),
    arrays.arrays(float, (4, 3), elements=st.floats(allow_infinity=False)),
    arrays.arrays(float, 4, elements=st.floats(0, 1e10)),
)
def test_the_three_forms_say_the_same(channels, values, t):
    rows = values.tolist()
    objects = [
        {"t": time, **dict(zip(channels, row, strict=True))}
        for time, row in zip(t, rows, strict=True)
    ]
    batches = [
        read(objects),
        read({"channels": channels, "t": t.tolist(), "rows": rows}),
        parse(binary.encode(channels, values, t), LIMITS),
    ]
    for batch in batches:
        assert (batch.channels, batch.rejected) == (channels, [])
        np.testing.assert_array_equal(batch.table, np.c_[t, values])


@given(
    JSON | st.fixed_dictionaries({"channels": st.just(["a"]), "rows": st.lists(JSON), "t": JSON})
)
def test_any_json_is_refused_or_accounted_for(message):
    with contextlib.suppress(MessageError):
        batch = read(message)
        is_block = isinstance(message, dict) and isinstance(message.get("rows"), list)
        sent = message["rows"] if is_block else message if isinstance(message, list) else [message]
        assert len(batch.table) + len(batch.rejected) == len(sent)
        assert batch.table.shape[1] == len(batch.channels) + 1


@given(st.integers(0, 120), st.binary(max_size=12))
def test_a_damaged_binary_block_is_refused_or_whole(cut, junk):
    data = binary.encode(["a", "b"], np.ones((2, 2)))[:cut] + junk
    with contextlib.suppress(MessageError):
        batch = parse(data, LIMITS)
        assert batch.table.shape[1] == len(batch.channels) + 1


def test_bad_samples_are_named_and_the_rest_kept():
    batch = read([{"a": 1}, {"new": 1, "a": "hot"}, 7, {"t": "noon", "a": 1}, {}, {"b": True}])
    assert batch.channels == ["a", "b"]
    np.testing.assert_equal(batch.table[:, 1:], [[1, np.nan], [np.nan, 1]])
    assert batch.rejected == [
        {"index": 1, "reason": "a: expected a number, got 'hot'"},
        {"index": 2, "reason": "expected an object, got a number"},
        {"index": 3, "reason": "t must be an epoch number or ISO 8601, got 'noon'"},
        {"index": 4, "reason": "the sample has no channels"},
    ]


def test_bad_rows_of_a_block_are_named_and_the_rest_kept():
    rows = [[1, 2], [1], [1, [2]], [3, None], [5, 6], [10**400, 1]]
    batch = read({"channels": ["t", "b"], "rows": rows, "t": [1, 2, 3, None, "x", 6]})
    np.testing.assert_equal(batch.table, [[1, 1, 2], [np.nan, 3, np.nan], [6, np.nan, 1]])
    assert [each["index"] for each in batch.rejected] == [1, 2, 4]


def test_a_channel_may_be_called_rows():
    assert read({"rows": 3, "channels": 4, "id": 5}).channels == ["rows", "channels", "id"]


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        ({"rows": [[1]]}, "needs channels"),
        ({"channels": ["a", "a"], "rows": []}, "named twice"),
        ({"channels": ["a"], "rows": [[1]], "t": [1, 2]}, "a time for each"),
        ({"channels": ["a"], "rows": [], "producer": "p"}, "rising whole number"),
        ({"channels": ["\ud800"], "rows": []}, "not valid Unicode"),
        ("text", "expected a sample"),
    ],
)
def test_a_bad_message_says_why(message, cause):
    with pytest.raises(MessageError, match=cause):
        read(message)


def test_a_refused_block_keeps_its_id():
    with pytest.raises(PastLimitError) as refusal:
        read({"channels": ["a"], "rows": [[1]] * 3, "id": 9}, Limits(message_samples=2))
    assert refusal.value.id == 9


@given(st.dictionaries(st.sampled_from(["t", "a", "b", "\ud800", "long" * 60]), JSON))
@example({"a": 10**400, "b": True})
def test_a_sample_alone_reads_as_it_does_in_a_list(sample):
    alone, listed = read(sample), read([sample])
    assert (alone.channels, alone.rejected) == (listed.channels, listed.rejected)
    np.testing.assert_array_equal(alone.table, listed.table, strict=True)


def test_a_time_under_another_name_is_pointed_to_t():
    (rejected,) = parse('{"Time": "2025-01-01T00:00:00Z", "a": 1}', Limits()).rejected
    assert rejected["reason"].endswith("a sample's time goes in t")
