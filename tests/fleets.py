"""Simulated like pumps, each at a load of its own."""

import numpy as np

CHANNELS = ["speed", "flow", "head", "power"]
START = 1_735_689_600.0


def pump(load, seed, count=600):
    """(count, channels) readings that follow the pump laws."""
    rng = np.random.default_rng(seed)
    speed = load + 0.12 * np.sin(np.arange(count) / 23 + rng.uniform(0, 6))
    true = np.column_stack([1500 * speed, 100 * speed, 5 * speed**2, 2 + 30 * speed**3])
    return true + rng.normal(size=true.shape) * [4, 0.4, 0.02, 0.1]


def load_pumps(service, prefix):
    """Four pumps, sampled each minute. The third's head has always read a fifth too high.

    The power of the first jumps twice, and that of the fourth as its samples end.
    """
    settings = {"baseline": 300, "maps": [], "channel_info": {"head": {"unit": "bar"}}}
    for number, load in enumerate((0.5, 0.6, 0.7, 0.8), 1):
        values = pump(load, number)
        values[:, 2] *= 1.2 if number == 3 else 1
        for first in {1: (400, 500), 4: (594,)}.get(number, ()):
            values[first : first + 6, 3] += 50
        name = f"{prefix}-{number}"
        service.http.put(f"/v1/streams/{name}", json=settings).raise_for_status()
        service.send(name, values, START + 60 * np.arange(len(values)), CHANNELS)
