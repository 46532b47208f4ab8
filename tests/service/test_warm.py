"""A worker has every kernel that default streams need before it takes one."""

import gc
import subprocess
import sys
from pathlib import Path

import numpy as np
from numba.core.dispatcher import Dispatcher

from tests.fixtures import cases
from tests.streams import names, simulated
from topostream import Monitor
from topostream.schema.settings import Settings
from topostream_workers.warm import compile_kernels


def loaded_kernels():
    kernels = (each for each in gc.get_objects() if isinstance(each, Dispatcher))
    return {
        (kernel.__module__, kernel.__name__, id(kernel), number)
        for kernel in kernels
        for number in range(len(kernel.signatures))
    }


def live_through_everything():
    values, t = simulated(4000, faults=[(700, 80, 0), (1000, 50, 1)])
    values[770:780, 0] += 1000
    values[3000:, 2] += np.linspace(0, 4, 1000)
    monitor = Monitor(names(values), period="1d")
    seen = monitor.update(values[:1020], t[:1020]).incidents + monitor.accept()
    monitor.name_incident(seen[0].id, "leak")
    seen += monitor.update(values[1020:], t[1020:]).incidents
    assert {"superseded", "accepted"} <= {incident.resolution for incident in seen}
    assert any(incident.trend for incident in seen)

    monitor.configure(Settings(period="1d", channel_info={"c3": {"kind": "angle", "max": 360}}))
    monitor.add_channels(["total"])
    total = np.random.default_rng(0).random(1000).cumsum()
    monitor.update(np.column_stack([values[2000:3000], total]), t[:1000] + 3600 * len(t))
    assert "total" in monitor.used_channels
    monitor.retire_channels(["c0"])
    monitor = Monitor.load(monitor.save())
    monitor.frozen = True
    monitor.update(np.ones((1, 5)))
    monitor.status()

    released = Monitor.load(cases.files(1)["nearest.monitor"])
    released.update(cases.VALUES[600:], cases.T[600:])


def test_no_kernel_is_first_needed_while_streams_wait():
    command = [sys.executable, "-m", "tests.service.test_warm"]
    ran = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert (ran.stderr, ran.stdout) == ("", "[]\n")


if __name__ == "__main__":
    compile_kernels()
    at_first = loaded_kernels()
    assert len(at_first) > 10
    live_through_everything()
    print(sorted(loaded_kernels() - at_first))
