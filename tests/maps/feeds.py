"""A simulated feed, and every map with every choice of its options."""

import pkgutil
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from topostream.persistence import codec
from topostream.schema.maps import MAP_NAMES, MapSettings

PERIOD = 24


def feed(count, channels=6, seed=0):
    """A cycle whose level differs from one period to the next, with noise."""
    rng = np.random.default_rng(seed)
    angle = np.arange(count)[:, None] * 2 * np.pi / PERIOD + np.arange(channels) * 0.3
    level = np.repeat(rng.normal(size=count // PERIOD + 1), PERIOD)[:count, None]
    noise = rng.normal(0, 0.1, (count, channels))
    return np.sin(angle) + 0.4 * level * (-1) ** np.arange(channels) + noise


def width(places):
    return np.ptp(places, axis=0).max()


@dataclass
class Case:
    name: str
    options: dict = field(default_factory=dict)

    def __str__(self):
        return "-".join([self.name, *self.options.values()])

    @property
    def settings(self):
        return MapSettings(**{self.name: self.options}).options(self.name)

    @property
    def kind(self):
        return pkgutil.resolve_name(self.settings.implementation)

    def started(self, baseline, seed=0, layout=1):
        return self.kind.started(baseline, self.settings, seed, layout)

    def restored(self, saved):
        return self.kind.restored(codec.load(saved), self.settings)

    def alone(self):
        return self.kind(period=PERIOD, **self.options)


def cases():
    found = []
    for name in MAP_NAMES:
        found.append(Case(name))
        for option, info in type(Case(name).settings).model_fields.items():
            if (name, option) != ("iktom", "topology"):  # the same reservoir as esn's
                choices = [c for c in get_args(info.annotation) if c != info.default]
                found += [Case(name, {option: choice}) for choice in choices]
    return found


def run(case, stream, seed=0):
    return case.started(stream[:500], seed).update(stream[500:])[0]
