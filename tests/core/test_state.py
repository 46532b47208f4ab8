import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from topostream.persistence import codec
from topostream.samples import TIMING

ARRAYS = arrays.arrays(
    st.sampled_from(["<f8", "<f4", "<i8", "<i2", "u1", "?"]),
    arrays.array_shapes(min_dims=0, min_side=0, max_side=4),
)
TREES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | ARRAYS,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


@given(TREES)
def test_any_state_comes_back(tree):
    saved = codec.dump({"tree": tree})
    loaded = codec.load(saved)
    np.testing.assert_equal(loaded["tree"], tree)
    assert codec.dump(loaded) == saved


def test_record_arrays_keep_their_exact_type():
    timing = np.ones(3, TIMING)
    loaded = codec.load(codec.dump({"timing": timing}))["timing"]
    assert loaded.dtype == TIMING
    assert loaded.dtype.isalignedstruct
    assert loaded.tolist() == timing.tolist()


def test_a_packed_record_may_hold_padded_ones():
    padded = np.dtype([("flag", "?"), ("mean", "<f8")], align=True)
    records = np.zeros(2, [("on", "?"), ("pair", padded, 2), ("count", "<i8")])
    records["pair"]["mean"] = [[1, 2], [3, 4]]
    records["count"] = [5, 6]
    loaded = codec.load(codec.dump({"records": records, "next": np.arange(3)}))
    assert loaded["records"].dtype == records.dtype
    assert loaded["records"].tobytes() == records.tobytes()
    assert loaded["next"].tolist() == [0, 1, 2]


@given(st.data())
def test_damage_is_noticed(data):
    saved = bytearray(codec.dump({"a": np.arange(5.0), "b": "text"}))
    at = data.draw(st.integers(0, len(saved) - 1))
    if data.draw(st.booleans()):
        saved[at] ^= data.draw(st.integers(1, 255))
    else:
        del saved[at:]
    with pytest.raises(codec.StateError):
        codec.load(bytes(saved))


def test_a_newer_format_is_told_from_damage():
    saved = bytearray(codec.dump({}))
    saved[4] = codec.FORMAT + 1
    with pytest.raises(codec.NewerFormatError, match=f"newer release, in format {saved[4]}"):
        codec.load(bytes(saved))


def test_objects_cannot_be_saved():
    with pytest.raises(TypeError):
        codec.dump({"a": np.array([object()])})
