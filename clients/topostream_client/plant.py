"""A simulated cooling plant: a pump and a chiller serve a factory that works in daily shifts."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from topostream.arrays import Floats, Ints

INTERVAL = 300  # seconds between samples
DAY = 86_400 // INTERVAL  # samples
MIDNIGHT = 1_735_689_600.0  # 2025-01-01T00:00Z


class Sensor(NamedTuple):
    """One simulated channel: its unit, its category, and the size of its noise."""

    unit: str
    category: str
    noise: float


SENSORS = {
    "Outdoor temperature": Sensor("°C", "Weather", 0.15),
    "Pump speed": Sensor("rpm", "Pump", 6.0),
    "Pump current": Sensor("A", "Pump", 0.25),
    "Pump vibration": Sensor("mm/s", "Pump", 0.05),
    "Bearing temperature": Sensor("°C", "Pump", 0.2),
    "Water flow": Sensor("m³/h", "Water loop", 0.8),
    "Discharge pressure": Sensor("bar", "Water loop", 0.03),
    "Filter pressure drop": Sensor("kPa", "Water loop", 0.4),
    "Supply temperature": Sensor("°C", "Water loop", 0.05),
    "Return temperature": Sensor("°C", "Water loop", 0.07),
    "Compressor power": Sensor("kW", "Chiller", 1.2),
    "Condenser pressure": Sensor("bar", "Chiller", 0.05),
    "Oil temperature": Sensor("°C", "Chiller", 0.2),
    "Fan speed": Sensor("%", "Chiller", 0.6),
}
CHANNELS = tuple(SENSORS)

STATES = ("standby", "one line", "two lines", "flushing")
# For each state: the heat to remove, the pump's speed and the valves' opening, as shares of full.
_DEMANDS = np.array([[0.15, 0.45, 0.7], [0.55, 0.7, 0.85], [0.95, 0.92, 0.9], [0.2, 0.85, 1.15]])
# The hour at which each shift usually begins, and its state.
_SHIFTS = np.array([[6, 1], [8.5, 2], [12, 1], [13.5, 2], [17.5, 1], [20, 3], [22, 0]])

FaultKind = Literal["step", "drift", "spike", "noise", "stuck", "decoupled"]


@dataclass(frozen=True)
class Fault:
    """Something wrong with one channel, for `length` samples from the index `start`.

    `size` is in standard deviations of the healthy channel. A `drift` reaches it at the end, and
    a `spike` comes every tenth sample. A `stuck` channel repeats one reading. A `decoupled` one
    reads what it did six hours before: plausible alone, but at odds with the others.
    """

    kind: FaultKind
    channel: str
    start: int
    length: int
    size: float = 3.0

    def __post_init__(self) -> None:
        if self.channel not in SENSORS:
            raise ValueError(f"expected one of {', '.join(CHANNELS)}, got {self.channel!r}")


class Readings(NamedTuple):
    """Simulated samples, and the truth about them.

    Parameters
    ----------
    t : (n,) epoch seconds.
    values : (n, channels) readings, in the order of `CHANNELS`.
    state : (n,) the operating state, as an index into `STATES`.
    guilty : (n,) the faulty channel, as an index into `CHANNELS`, or -1 while healthy.
    """

    t: Floats
    values: Floats  # (n, channels)
    state: Ints
    guilty: Ints


class Plant:
    """Simulated readings. Each depends only on the seed, the faults and its index.

    `duty` scales the pump's speed in every state, so that like pumps can run at different loads.

    >>> plant = Plant(seed=1, faults=[Fault("step", "Water flow", start=900, length=50)])
    >>> readings = plant.read(0, 1000)
    >>> readings.values.shape, CHANNELS[readings.guilty[900]]
    ((1000, 14), 'Water flow')
    """

    def __init__(
        self,
        seed: int = 0,
        faults: Iterable[Fault] = (),
        midnight: float = MIDNIGHT,
        duty: float = 1.0,
    ) -> None:
        self.seed = seed
        self.faults = list(faults)
        self.midnight = midnight
        self.duty = duty
        self._spread = self._healthy(0, 2 * DAY)[0].std(axis=0)

    def read(self, start: int, count: int) -> Readings:
        """`count` samples from the index `start`. Index 0 is at `midnight`."""
        index = np.arange(start, start + count)
        values, state = self._healthy(start, count)
        guilty = np.full(count, -1)
        for fault in self.faults:
            rows = np.flatnonzero((index >= fault.start) & (index < fault.start + fault.length))
            if len(rows):
                column = CHANNELS.index(fault.channel)
                guilty[rows] = column
                values[rows, column] = self._faulty(fault, index[rows], values[rows, column])
        return Readings(self.midnight + index * float(INTERVAL), values.round(3), state, guilty)

    def _faulty(self, fault: Fault, index: Ints, healthy: Floats) -> Floats:
        column = CHANNELS.index(fault.channel)
        age = index - fault.start
        if fault.kind == "stuck":
            return np.full(len(index), self._healthy(fault.start, 1)[0][0, column])
        if fault.kind == "decoupled":
            return self._healthy(int(index[0]) - DAY // 4, len(index))[0][:, column]
        shapes = {
            "step": 1.0,
            "drift": (age + 1) / fault.length,
            "spike": age % 10 == 0,
            "noise": self._random(1, fault.start).normal(size=age[-1] + 1)[age],
        }
        return np.asarray(healthy + fault.size * self._spread[column] * shapes[fault.kind])

    def _healthy(self, start: int, count: int) -> tuple[Floats, Ints]:
        # The day before is simulated too, so that slow parts have their history.
        first = start // DAY - 1
        days = [self._day(day) for day in range(first, (start + count) // DAY + 1)]
        state, chance = (np.concatenate(parts) for parts in zip(*days, strict=True))
        index = first * DAY + np.arange(len(state))
        values = _physics(index, state, chance[:, :3], self.duty)
        values += chance[:, 3:] * [sensor.noise for sensor in SENSORS.values()]
        rows = slice(start - first * DAY, start - first * DAY + count)
        return values[rows], state[rows]

    def _day(self, day: int) -> tuple[Ints, Floats]:
        random = self._random(0, day)
        begins = _SHIFTS[:, 0] + random.uniform(-0.3, 0.3, len(_SHIFTS))
        shift = np.searchsorted(begins, np.arange(DAY) * 24 / DAY) - 1
        return _SHIFTS[shift, 1].astype(np.int64), random.normal(size=(DAY, 3 + len(SENSORS)))

    def _random(self, purpose: int, number: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose, number % 2**32])


def _lag(signal: Floats, minutes: float) -> Floats:
    """A first-order lag that remembers a third of a day, so that no state is carried."""
    weights = np.exp(-np.arange(DAY // 3) * INTERVAL / (60 * minutes))
    return np.convolve(signal, weights / weights.sum())[: len(signal)]


def _physics(index: Ints, state: Ints, chance: Floats, duty: float) -> Floats:
    """True values in the order of SENSORS, from the pump laws and a heat balance."""
    days = index / DAY
    outdoor = 17 - 5 * np.cos(2 * np.pi * (days - 0.125)) + 5 * _lag(chance[:, 0], 150)
    outdoor += np.sin(2 * np.pi * days / 9)
    demand, setpoint, valves = _DEMANDS[state].T
    load = _lag(demand * (1 + 0.12 * _lag(chance[:, 1], 30)), 15) + 0.004 * (outdoor - 17)
    speed = duty * _lag(setpoint, 8) + 0.03 * _lag(chance[:, 2], 20)
    flow = 120 * speed * _lag(valves, 8)
    supply = 6.5 + 1.2 * _lag(load, 12)
    condenser = 7.5 + 0.16 * outdoor + 3.2 * _lag(load, 10)
    power = 12 + 12.5 * load * condenser
    columns = [
        outdoor,
        1480 * speed,
        8 + 0.3 * flow * speed**2,
        0.6 + 1.9 * speed**2,
        28 + 0.3 * _lag(outdoor, 60) + 26 * _lag(speed**2, 35),
        flow,
        1 + 5.2 * speed**2 - 1.6 * (flow / 120) ** 2,
        4 + 38 * (flow / 120) ** 2,
        supply,
        supply + _lag(620 * load / (1.16 * flow), 10),
        power,
        condenser,
        38 + 0.13 * _lag(power, 40),
        25 + 10 * (condenser - 9.5),
    ]
    return np.column_stack(columns)
