"""A simulated pump station, defined in seconds, so that any sample rate shows the same machine.

It runs for five weeks from a Monday midnight, with shifts, weekends, weather and load changes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from topostream.arrays import Floats

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
MONDAY = 1_736_121_600.0  # 2025-01-06T00:00Z
_TICK = 2  # seconds between simulated values
_WEEKS = 5

# Each sensor's noise, in its own units.
NOISE = {
    "outdoor": 0.1,
    "speed": 4.0,
    "flow": 0.7,
    "pressure": 0.025,
    "power": 0.35,
    "current": 0.7,
    "vibration": 0.06,
    "bearing": 0.2,
    "winding": 0.3,
    "filter": 0.4,
    "level": 0.01,
}
CHANNELS = list(NOISE)


@dataclass(frozen=True)
class Fault:
    """Something wrong with `channel` between two times, in seconds from the start."""

    name: str
    channel: str
    start: float
    end: float


FAULTS = (
    Fault("stuck sensor", "pressure", 15 * DAY + 9 * HOUR, 15 * DAY + 15 * HOUR),
    Fault("broken relation", "power", 18 * DAY + 8 * HOUR, 18 * DAY + 16 * HOUR),
    Fault("clog", "filter", 23 * DAY + 7 * HOUR, 23 * DAY + 19 * HOUR),
    Fault("wear", "vibration", 28 * DAY, 35 * DAY),
)


def readings(
    seed: int, step: int, faulty: bool = True, first_day: int = 0
) -> tuple[Floats, Floats]:
    """Return (n, channels) values sampled every `step` seconds, and their times.

    `first_day` is the day of the week on which it starts: 0 for Monday.
    """
    random = np.random.default_rng(seed)
    seconds = np.arange(0.0, _WEEKS * WEEK, _TICK)
    values = _physics(seconds + first_day * DAY, random)[:: step // _TICK]
    seconds = seconds[:: step // _TICK]
    values = values + random.normal(size=values.shape) * list(NOISE.values())
    for fault in FAULTS if faulty else ():
        rows = (fault.start <= seconds) & (seconds < fault.end)
        column = CHANNELS.index(fault.channel)
        progress = (seconds[rows] - fault.start) / (fault.end - fault.start)
        values[rows, column] = _spoilt(fault, values[rows, column], progress)
    return values, MONDAY + first_day * DAY + seconds


def _spoilt(fault: Fault, healthy: Floats, progress: Floats) -> Floats:
    match fault.name:
        case "stuck sensor":
            return np.full_like(healthy, healthy[0])
        case "broken relation":
            return healthy + 1.5  # about 4% of the usual power
        case "clog":
            return healthy * (1 + 0.3 * progress)
        case _:
            return healthy + 0.5 * progress  # an eighth of its range in a week


def _lagged(signal: Floats, seconds: float) -> Floats:
    keep = np.exp(-_TICK / seconds)
    return lfilter([1 - keep], [1, -keep], signal - signal[0]) + signal[0]


def _wander(random: np.random.Generator, count: int, seconds: float) -> Floats:
    """Noise of variance 1 that remembers about this long."""
    keep = np.exp(-_TICK / seconds)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], random.normal(size=count))


def _demand(seconds: Floats, random: np.random.Generator) -> Floats:
    """The speed asked for, as a share of full: a new load every few hours of a working day."""
    changes = [0.0]
    loads = [0.4]
    for day in range(int(seconds[-1] // DAY) + 1):
        if day % 7 >= 5:
            changes.append(day * DAY + HOUR)
            loads.append(0.3)
            continue
        hour = 6 + random.uniform(-0.3, 0.3)
        while hour < 21:
            changes.append(day * DAY + hour * HOUR)
            loads.append(random.uniform(0.6, 1.0))
            hour += random.uniform(0.7, 4)
        changes.append(day * DAY + (22 + random.uniform(-0.3, 0.3)) * HOUR)
        loads.append(0.4)
    return np.array(loads)[np.searchsorted(changes, seconds, "right") - 1]


def _physics(seconds: Floats, random: np.random.Generator) -> Floats:
    """True values in the order of CHANNELS, from the pump laws and two heat balances."""
    count = len(seconds)
    outdoor = 8 - 4 * np.cos(2 * np.pi * (seconds - 3 * HOUR) / DAY) + 1.0 * seconds / WEEK
    outdoor += 3 * _lagged(_wander(random, count, 2 * DAY), HOUR)
    speed = _lagged(_demand(seconds, random), 40) * (1 + 0.004 * _wander(random, count, 300))
    valve = 1 + 0.03 * _wander(random, count, 2 * HOUR)
    flow = _lagged(speed * valve, 10)
    power = 3 + 55 * speed**2 * flow
    columns = [
        outdoor,
        1480 * speed,
        120 * flow,
        1 + 5.2 * speed**2 - 1.6 * flow**2,
        power,
        np.hypot(22, 1.7 * power),
        0.6 + 3.4 * speed**2 + 0.02 * _wander(random, count, HOUR),
        22 + 0.5 * _lagged(outdoor, 2 * HOUR) + 30 * _lagged(speed**2, 1500),
        25 + 0.7 * _lagged(outdoor, HOUR) + 0.9 * _lagged(power, 2400),
        4 + 38 * flow**2,
        2.5 + 0.3 * _lagged(_wander(random, count, 3 * HOUR), 600),
    ]
    return np.column_stack(columns)
