"""Compiles the default model's kernels before a worker takes any stream."""

import numpy as np

from topostream.model.monitor import Monitor
from topostream.schema.settings import Settings


def compile_kernels() -> None:
    """Take a small stream through everything a default one does."""
    steps = np.arange(Settings().baseline + 2500)
    noise = np.random.default_rng(0).normal(0, 0.1, (len(steps), 3))
    values = np.sin(np.outer(steps, [1, 2, 3]) * 2 * np.pi / 60) + noise
    values[-100:-50, 0] += 10
    monitor = Monitor(["a", "b", "c"], period="1m")
    points = monitor.update(values, steps)
    monitor = Monitor.load(monitor.save())
    monitor.update(values[:1], steps[-1:] + 1)
    monitor.project(values[:2])
    monitor.placed_anew(points[-2:])
    for name in monitor.settings.map_names:
        monitor.view(name)


if __name__ == "__main__":
    compile_kernels()
