"""Simulated machines that move between known states, for judging the modes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.distance import pdist
from scipy.special import comb

from topostream.arrays import Floats, Ints

# In place of a state.
EXCURSION = -1


@dataclass(frozen=True)
class Machine:
    """A kind of machine. Distances are in the noise of a middling state."""

    channels: int = 8
    noise_channels: int = 0  # more channels, which are the same in every state
    apart: float = 10.0  # between the two closest states
    spreads: float = 1.0  # the widest state's noise over the narrowest's
    shares: float = 1.0  # the commonest state's share over the rarest's
    stay: int = 200  # samples in a usual visit
    ramp: int = 0  # samples from one state to the next
    memory: float = 0.0  # the noise's autocorrelation
    common: float = 0.0  # noise that the channels share, beside their own
    holes: float = 0.0  # the share of values that are missing

    def run(self, states: int, count: int, seed: int) -> tuple[Floats, Ints]:
        """(count, channels) readings, and each one's state. A ramp belongs to its nearer end.

        About 1% of the samples are excursions: 5 to 30 samples, far out in any direction.
        """
        rng = np.random.default_rng(seed)
        centres = self._centres(states, rng)
        spreads = rng.permutation(np.geomspace(self.spreads**-0.5, self.spreads**0.5, states))
        truth = self._visits(states, count, rng)
        levels = centres[truth]
        if self.ramp:
            padded = np.pad(levels, ((self.ramp // 2, (self.ramp - 1) // 2), (0, 0)), "edge")
            levels = lfilter(np.ones(self.ramp) / self.ramp, 1, padded, axis=0)[self.ramp - 1 :]
        noise = rng.normal(size=(count, self.channels + self.noise_channels + 1))
        noise = lfilter([np.sqrt(1 - self.memory**2)], [1, -self.memory], noise, axis=0)
        values = noise[:, 1:] + self.common * noise[:, :1] * rng.normal(size=noise.shape[1] - 1)
        values[:, : self.channels] = values[:, : self.channels] * spreads[truth, None] + levels
        for start in rng.integers(count - 30, size=count // 1750):
            rows = slice(start, start + rng.integers(5, 31))
            values[rows] += rng.normal(size=values.shape[1]) * 3 * values.std(axis=0)
            truth[rows] = EXCURSION
        values[rng.random(values.shape) < self.holes] = np.nan
        units = 10 ** rng.uniform(-2, 3, values.shape[1])
        return (values + rng.normal(0, 100, values.shape[1])) * units, truth

    def _centres(self, states: int, rng: np.random.Generator) -> Floats:
        """The most evenly spaced of a few random arrangements."""
        if states == 1:
            return np.zeros((1, self.channels))
        tried = rng.normal(size=(10, states, self.channels))
        best = max(tried, key=lambda centres: pdist(centres).min() / pdist(centres).max())
        return best * self.apart / pdist(best).min()

    def _visits(self, states: int, count: int, rng: np.random.Generator) -> Ints:
        """Rounds that visit each state once, in any order, for times in line with their shares."""
        lengths = np.geomspace(1, self.shares, states)
        lengths *= self.stay / lengths.mean()
        order = np.concatenate([rng.permutation(states) for _ in range(count // self.stay + 2)])
        stays = np.ceil(lengths[order] * rng.uniform(0.5, 1.5, len(order))).astype(np.int64)
        return np.resize(np.repeat(order, stays + self.ramp), count)


MACHINES = {
    "plain": Machine(),
    "shares 10 to 1": Machine(shares=10),
    "spreads 4 to 1": Machine(spreads=4, apart=14),
    "ramps of 30 samples": Machine(ramp=30, apart=20),
    "3 channels, and 30 of noise": Machine(channels=3, noise_channels=30),
    "1 channel": Machine(channels=1),
    "2 channels, close": Machine(channels=2, apart=6),
    "100 channels": Machine(channels=100, apart=12),
    "visits of 10 samples": Machine(stay=10),
    "visits of 2,000 samples": Machine(stay=2000),
    "slow noise": Machine(memory=0.95, apart=12),
    "shared noise": Machine(common=2, apart=14),
    "a tenth missing": Machine(holes=0.1),
    "all at once": Machine(6, 10, apart=14, spreads=3, shares=6, ramp=15, memory=0.5, holes=0.01),
}


def adjusted_rand_index(first: Ints, second: Ints) -> float:
    """How far two labellings agree on which samples go together: 1 wholly, 0 by chance."""
    rows, columns = (np.unique(labels, return_inverse=True)[1] for labels in (first, second))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    both, in_first, in_second, every = (
        comb(counts, 2).sum() for counts in (table, table.sum(1), table.sum(0), table.sum())
    )
    chance = in_first * in_second / every
    return float((both - chance) / ((in_first + in_second) / 2 - chance))
