"""Compiles the default model's kernels before a worker takes any stream."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Iterator

import numba
import numpy as np

from topostream.arrays import Floats
from topostream.kernels.jit import announcing
from topostream.model.map_set import MapSet
from topostream.model.monitor import Monitor
from topostream.modes.finder import ModeFinder
from topostream.samples import Samples
from topostream.schema.settings import Settings

_PERIOD = 60
_BASELINE = Settings().baseline
_MAPS_ONLY = "--maps-only"


def compile_kernels() -> None:
    """Take a small stream through everything a default one does.

    If the scorer is not in the cache and there is a second core, that compiles the maps meanwhile.
    """
    values = _readings()
    with contextlib.ExitStack() as waiting:
        if _cores() > 1:
            waiting.enter_context(announcing(lambda: waiting.enter_context(_compiling_maps())))
        _score(values)
    _group()
    _map_and_score(values)


def _readings() -> Floats:
    steps = np.arange(_BASELINE + 2500)
    noise = np.random.default_rng(0).normal(0, 0.1, (len(steps), 3))
    return np.sin(np.outer(steps, [1, 2, 3]) * 2 * np.pi / _PERIOD) + noise


def _score(healthy: Floats) -> None:
    """A fault, a far worse one that supersedes it, and the acceptance of both."""
    values = healthy[: _BASELINE + 100].copy()
    values[-50:, 0] += 5
    values[-5:, 0] += 1000
    monitor = Monitor(3, maps=[])
    first, *_ = monitor.update(values).incidents
    monitor.accept()
    monitor.accept(first)


def _map(values: Floats) -> None:
    settings = Settings(period=_PERIOD)
    samples = Samples.evenly_spaced(values, _PERIOD)
    map_set = MapSet()
    map_set.start(samples[:_BASELINE], settings, settings.map_names)
    for name, map_ in map_set.maps.items():
        map_.update(samples[_BASELINE:])
        map_.peek(samples[-2:])
        map_.view(name, samples[-2:])


def _group() -> None:
    """Two states, close enough that the border between them is sought."""
    readings = np.random.default_rng(0).normal(size=(_BASELINE, 2))
    readings[_BASELINE // 2 :, 0] += 8
    samples = Samples.evenly_spaced(readings)
    finder = ModeFinder()
    finder.use(np.ones(readings.shape[1], bool))
    finder.start(samples, samples.t.copy(), 0)
    finder.place(samples)


def _map_and_score(values: Floats) -> None:
    steps = np.arange(len(values))
    monitor = Monitor(3, period=f"{_PERIOD}s")
    points = monitor.update(values, steps)
    monitor = Monitor.load(monitor.save())
    monitor.update(values[:1], steps[-1:] + 1)
    monitor.project(values[:2])
    monitor.placed_anew(points[-2:])
    for name in monitor.settings.map_names:
        monitor.view(name)


@contextlib.contextmanager
def _compiling_maps() -> Iterator[None]:
    """Put the maps' kernels in the cache from another process. What it leaves out compiles here."""
    command = [sys.executable, "-P", "-m", "topostream_workers.warm", _MAPS_ONLY]
    # If no usual place is writable, the cache is a temporary folder that only this process knows.
    environment = os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR}
    try:
        helper = subprocess.Popen(
            command, stdin=subprocess.PIPE, env=environment, start_new_session=True
        )
    except OSError:
        yield
        return
    with helper:
        yield
        helper.wait()


def _exit_with_parent() -> None:
    os.read(0, 1)
    os._exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


if __name__ == "__main__":
    if _MAPS_ONLY in sys.argv:
        threading.Thread(target=_exit_with_parent, daemon=True).start()
        _map(_readings())
        _group()
    else:
        compile_kernels()
