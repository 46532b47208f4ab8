"""The tools that kernels are built with."""

import gc
import subprocess
import sys

import numba
import numpy as np
import pytest

from topostream import Monitor
from topostream.kernels import simd
from topostream.kernels.jit import Direct, announcing, exact_kernel
from topostream.maps import Esn
from topostream.samples import Samples
from topostream.schema.settings import Settings


@exact_kernel
def work_in_lanes(a, b, count, out):
    x, y = simd.load(a, 1, count), simd.load(b, 1, count)
    mixed = simd.fma(simd.sqrt(x * x), y, simd.minimum(x, y) / 2.0 - simd.maximum(x, 0.5))
    simd.store(out, 1, count, simd.if_below(x, y, mixed, 7.0))
    return simd.total(x + y), simd.least((simd.bits(x) >> 31 | 2) + simd.counting())


@pytest.mark.parametrize("count", [0, 1, 9, simd.WIDTH - 1, simd.WIDTH, simd.WIDTH + 5])
def test_lanes_do_as_numpy_does_and_touch_nothing_past_their_count(count):
    a, b = np.random.default_rng(count).standard_normal((2, 100), np.float32)
    out, used = np.full(100, np.nan, np.float32), slice(1, 1 + min(count, simd.WIDTH))
    total, least = work_in_lanes(a, b, count, out)
    expected, x, y = np.full(100, np.nan), a[used], b[used]
    expected[used] = np.where(x < y, abs(x) * y + np.minimum(x, y) / 2 - np.maximum(x, 0.5), 7)
    np.testing.assert_allclose(out, expected, atol=1e-6)
    assert total == pytest.approx((x + y).sum(), abs=1e-4)
    assert least == 2 + (x[:1] < 0).sum()


def test_direct_kernels_are_always_given_the_same_types(monkeypatch):
    rng = np.random.default_rng(0)
    # Long enough that every kernel has had its first call, whatever ran before.
    Monitor(2, period=10, baseline=20).update(rng.normal(size=(600, 2)))
    kernels, used = [each for each in gc.get_objects() if type(each) is Direct], set()
    for kernel in kernels:

        def checked(*arguments, kernel=kernel, call=kernel.call):
            used.add(kernel)
            kinds = tuple(map(kernel.checked.typeof_pyval, arguments))
            assert kernel.checked.signatures == [kinds]
            return call(*arguments)

        monkeypatch.setattr(kernel, "call", checked)
    values, t = np.asfortranarray(rng.normal(size=(400, 4)), np.float32), np.arange(800)[::2]
    values[200:, 0] += 30
    values[:90, 3] = np.nan
    for settings in (
        {"period": "1m", "timezone": "Asia/Tokyo", "accept_after": 10, "esn": {"leak": 1}},
        {"period": 12, "interval": "4s", "esn": {"topology": "scale_free"}},
        {"period": "auto", "esn": {"topology": "cycle"}},
    ):
        monitor = Monitor(4, baseline=50, **settings)
        points = monitor.update(values[:250], t[:250])
        monitor = Monitor.load(monitor.save())
        monitor.update(values[250:251].tolist(), arrived=[501])
        monitor.update(values[:0])
        monitor.project(values[::-40], t[:10].astype(np.float32))
        monitor.placed_anew(points[::9])
        monitor.configure(Settings(baseline=50, **settings | {"seed": 1}))
        monitor.add_channels(["late"])
        monitor.frozen = True
        monitor.update(np.ones((9, 5), int), t[300:309])
    strided = Samples(values[:60:2], Samples.evenly_spaced(values[:60]).timing[::2])
    Esn().fit(values[:60]).update(strided, learn=0)
    assert len(used) == len(kernels) > 5


def test_a_kernel_is_compiled_anew_when_a_part_in_another_file_changes(tmp_path):
    (tmp_path / "whole.py").write_text(
        "from part import part\nfrom topostream.kernels.jit import kernel\n"
        "@kernel\ndef whole():\n    return part()\n"
        "print(whole(), sum(whole.stats.cache_hits.values()))"
    )
    (tmp_path / "part.py").write_text(
        "from constant import NUMBER\nfrom topostream.kernels.jit import inlined\n"
        "@inlined\ndef part():\n    return NUMBER"
    )

    def run(number):
        (tmp_path / "constant.py").write_text(f"NUMBER = {number}")
        command = [sys.executable, "-B", "-c", "import whole"]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    assert [run(number).stdout.split() for number in (1, 22, 1)] == [
        ["1", "0"],
        ["22", "0"],
        ["1", "1"],
    ]


def test_compiling_is_announced_once_and_running_is_not():
    said, double = [], numba.njit(lambda x: 2 * x)
    for _ in range(2):
        with announcing(lambda: said.append("compiling")):
            assert (double(1), double(1.5)) == (2, 3.0)
    assert said == ["compiling"]
