"""What each released format stored must open, whole, and carry on."""

import gzip
import json
import tarfile
from pathlib import Path

import numpy as np
import pytest

from tests.fixtures.cases import FORMATS
from tests.fixtures.make import FIRST_BLOCK, VALUES, T
from topostream import Monitor

pytestmark = pytest.mark.parametrize("version", FORMATS)


def fixture(version, name):
    return Path(__file__).parents[1] / "fixtures" / f"format-{version}" / name


def unzipped(version, name):
    return gzip.decompress(fixture(version, f"{name}.gz").read_bytes())


def assert_carries_on(points):
    """Straight on from sample 600: still in the fault, then quiet, then onto the next one."""
    assert [point["seq"] for point in points] == list(range(601, 901))
    assert [points[at]["channel"] for at in (0, 150, 252)] == ["c1", None, "c2"]
    assert all(point[f] is not None for point in points for f in ("score", "oving_x", "esn_y"))


def assert_includes(now, then):
    """Later releases may add fields."""
    assert [{field: a[field] for field in b} for a, b in zip(now, then, strict=True)] == then


def test_a_saved_monitor(version):
    monitor = Monitor.load(unzipped(version, "monitor"))
    points = monitor.update(VALUES[600:], T[600:])
    assert_carries_on(points.rows())
    assert np.isfinite([points.iktom_x, points.neuroscale_x, points.cmds_y]).all()


def test_a_data_folder_and_an_export(version, start_service, tmp_path):
    with tarfile.open(fixture(version, "data.tar.gz")) as archive:
        archive.extractall(tmp_path, filter="data")
    service = start_service("--data-dir", tmp_path, "--keep-for", "99999d")
    service.http.post("/v1/streams/copy/import", content=unzipped(version, "export"))
    shown = json.loads(unzipped(version, "shown.json"))
    for name, then in (shown | {"copy": shown["daily"]}).items():
        assert_includes(service.points(name, explain=True), then["points"])
        assert_includes(service.get(f"{name}/incidents")["incidents"], then["incidents"])
        assert service.http.post(f"/v1/streams/{name}/samples", json=FIRST_BLOCK).json()[
            "duplicate"
        ]
        assert service.send(name, VALUES[600:], T[600:])["state"] == "live"
        assert_carries_on(service.points(name, after=600))
    assert service.get("daily")["settings"]["channel_info"]["c0"]["unit"] == "°C"
