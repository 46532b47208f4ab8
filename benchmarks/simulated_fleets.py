"""Simulated fleets of like machines, in which one channel may be wrong from the first sample."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from topostream.arrays import Floats

LOADS = ("overlapping", "apart", "one far", "steady")
FAULTS = ("offset", "gain", "stuck", "unrelated", "erratic")
PUMP = ("speed", "flow", "head", "power", "vibration", "temperature", "ambient")
# Each is 0 at no load and 1 at full load.
CURVES = (
    lambda load: load,
    lambda load: load**2,
    lambda load: load**3,
    np.sqrt,
    lambda load: np.expm1(3 * load) / np.expm1(3),
    lambda load: np.tanh(2 * load) / np.tanh(2),
    lambda load: load * (2 - load),
)


class Fleet(NamedTuple):
    """`values` is (machines, samples, channels). Without a fault, `odd` and `guilty` are None."""

    channels: tuple[str, ...]
    values: Floats
    odd: int | None
    guilty: str | None


def fleet(
    seed: int,
    machines: int,
    loads: str = "overlapping",
    fault: str | None = None,
    size: float = 0.15,
    family: str = "pumps",
    calibration: float = 0.005,
    samples: int = 1000,
) -> Fleet:
    """`size` is a share of the reading, and `calibration` the spread of sensors' gains."""
    rng = np.random.default_rng([seed, machines, LOADS.index(loads)])
    load = _loads(rng, loads, machines, samples)
    channels, true = (_pumps if family == "pumps" else _curves)(rng, load)
    gains = rng.normal(1, calibration, (machines, 1, len(channels)))
    noise = rng.uniform(0.003, 0.012) * true.mean(axis=(0, 1)) * rng.normal(size=true.shape)
    values = true * gains + noise
    if fault is None:
        return Fleet(channels, values, None, None)
    odd = int(rng.integers(machines))
    column = int(rng.integers(len(channels) - ("ambient" in channels)))
    healthy = values[odd, :, column]
    signed = size * rng.choice([-1, 1])
    values[odd, :, column] = {
        "offset": healthy + signed * true[..., column].mean(),
        "gain": healthy * (1 + signed),
        "stuck": np.full(samples, healthy[0]),
        "unrelated": np.roll(healthy, samples // 2),
        "erratic": healthy + 8 * rng.permutation(noise[odd, :, column]),
    }[fault]
    return Fleet(channels, values, odd, channels[column])


def _wander(rng: np.random.Generator, shape: tuple[int, ...], span: float) -> Floats:
    """Standard normal, and correlated over about `span` samples."""
    keep = np.exp(-1 / span)
    start = keep * rng.normal(size=(*shape[:-1], 1))
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=shape), zi=start)[0]


def _loads(rng: np.random.Generator, loads: str, machines: int, samples: int) -> Floats:
    if loads == "overlapping":
        centres = rng.uniform(0.5, 0.8, machines)
        swing = 0.2
    elif loads == "one far":
        centres = rng.permutation([rng.choice([0.2, 0.95]), *rng.uniform(0.5, 0.6, machines - 1)])
        swing = 0.1
    else:
        centres = rng.permutation(np.linspace(0.4, 0.9, machines))
        swing = max(0.25 / machines, 0.03) if loads == "apart" else 0.0
    return centres[:, None] + swing * np.tanh(_wander(rng, (machines, samples), 40))


def _pumps(rng: np.random.Generator, speed: Floats) -> tuple[tuple[str, ...], Floats]:
    """The pump laws, with a valve that nobody measures, and a room of its own for each pump."""
    ambient = rng.uniform(15, 25, (len(speed), 1)) + 2 * _wander(rng, speed.shape, 200)
    flow = speed * (1 + 0.03 * _wander(rng, speed.shape, 60))
    head = 1.3 * speed**2 - 0.3 * flow**2
    power = 0.05 + flow * head
    heat = lfilter([0.2], [1, -0.8], power, zi=0.8 * power[:, :1])[0]
    columns = [1480 * speed, 120 * flow, 6 * head, 45 * power, 0.6 + 2 * speed**2]
    return PUMP, np.stack([*columns, ambient + 10 + 30 * heat, ambient], axis=2)


def _curves(rng: np.random.Generator, load: Floats) -> tuple[tuple[str, ...], Floats]:
    """Three to eight channels, each some curve of the load."""
    chosen = rng.integers(len(CURVES), size=rng.integers(3, 9))
    columns = [10 ** rng.uniform(-1, 3) * (rng.uniform(0, 0.5) + CURVES[i](load)) for i in chosen]
    return tuple(f"c{i}" for i in range(len(chosen))), np.stack(columns, axis=2)
