"""Channels that leave the model: by silence, to make room for others, or by hand."""

import numpy as np
import pytest

from tests.streams import names, simulated
from topostream import Monitor
from topostream.schema.maps import MAP_NAMES

VALUES, T = simulated(4200, faults=[(4000, 20, 3)])


def silent_from(row, column=1):
    values = VALUES.copy()
    values[row:, column] = np.nan
    return values


def test_a_long_silent_channel_retires_whatever_the_batches():
    values = silent_from(700)
    whole = Monitor(names(values), period="1d")
    points = whole.update(values, T)
    assert whole.used_channels == ["c0", "c2", "c3"]
    assert whole.status().channel_states == {"c1": "retired"}
    assert (points.missing[1999], points.missing[2000]) == (1, 0)
    assert points.channel[4005] == "c3"

    pieces, rows = Monitor(names(values), period="1d"), []
    for part in np.split(np.arange(len(values)), [999, 1000, 1999, 2001, 2500]):
        pieces = Monitor.load(pieces.save())
        rows += pieces.update(values[part], T[part]).rows()
    assert rows == points.rows()


@pytest.mark.parametrize("case", ["minutes", "a wild time", "frozen", "all silent"])
def test_what_does_not_retire_a_channel(case):
    values = silent_from(700, slice(None) if case == "all silent" else 1)
    t = T if case in ("frozen", "all silent") else 60.0 * np.arange(len(T))
    if case == "a wild time":
        t[1500:] += 1e8
    monitor = Monitor(names(values), maps=[])
    monitor.update(values[:600], t[:600])
    monitor.frozen = case == "frozen"
    monitor.update(values[600:], t[600:])
    assert len(monitor.used_channels) == 4
    assert monitor.status().missing_for["c1"] == 3500


def test_a_dropped_channel_leaves_every_map_and_joins_again_if_it_reports():
    maps = [name for name in MAP_NAMES if name != "residual"]
    monitor = Monitor(names(VALUES), period="1d", maps=maps)
    monitor.update(VALUES[:700], T[:700])
    monitor.retire_channels(["c0"])
    points = monitor.update(silent_from(0, 0)[700:900], T[700:900])
    assert not points.outlier.any()
    assert np.isfinite(points.records["places"]).all()
    monitor.update(VALUES[900:1500], T[900:1500])
    assert monitor.used_channels == ["c1", "c2", "c3", "c0"]
    assert monitor.status().channel_states == {}


def test_dropping_a_faulty_channel_ends_its_incident_and_dropping_all_relearns():
    monitor = Monitor(names(VALUES), maps=[])
    monitor.update(VALUES[:4010], T[:4010])
    assert monitor.retire_channels(["c3"], silent_for=100) == []
    assert [(each.id, each.resolution) for each in monitor.retire_channels(["c3"])] == [
        (4001, "no_data")
    ]
    monitor.retire_channels(["c0", "c1", "c2"])
    assert not monitor.live
    assert set(monitor.status().channel_states.values()) == {"retired"}
    with pytest.raises(KeyError, match="other"):
        monitor.retire_channels(["other"])


def test_a_held_value_does_not_bring_a_dropped_channel_back():
    monitor = Monitor(2, interval="1s", hold="1h", maps=[])
    monitor.update(np.ones((5, 2)), np.arange(5))
    monitor.retire_channels(["1"])
    monitor.update([[1, np.nan]] * 5, np.arange(5, 10))
    assert monitor.status().channel_states["1"] == "retired"


def test_names_that_keep_changing_never_fill_a_stream(start_service):
    service = start_service("--max-channels", 7)
    rng = np.random.default_rng(0)
    sent = {}
    for era in range(6):
        channels = ["steady", *(f"line/{era} tag?{number}" for number in range(3))]
        values = rng.normal(size=(600, 4))
        stream = service.send("s", values, channels=channels)
        sent[channels[1]] = values[:, 1]
    retired = [name for name, state in stream["channel_states"].items() if state == "retired"]
    assert retired == stream["channels"][1:13]
    assert stream["state"] == "live"
    for era, (name, values) in enumerate(sent.items()):
        points = service.get("s/points", after=600 * era, limit=600, explain=True)["points"]
        assert [point["values"][name] for point in points] == values.tolist()

    # The channels that still report keep their places.
    crowd = {f"new-{number}": 1 for number in range(4)}
    assert service.http.post("/v1/streams/s/samples", json=crowd).status_code == 413
    dropped = service.http.delete("/v1/streams/s/channels/line%2F5%20tag%3F0").json()
    assert dropped["channel_states"]["line/5 tag?0"] == "retired"
    assert service.http.post("/v1/streams/s/samples", json=crowd).is_success
    assert service.http.delete("/v1/streams/s/channels/other").status_code == 404

    service.drained("s")
    export = service.http.get("/v1/streams/s/export").content
    assert service.http.post("/v1/streams/copy/import", content=export).is_success
    assert service.http.patch("/v1/streams/copy", json={"threshold": 0.6}).is_success
    assert "Traceback" not in service.log, service.log
