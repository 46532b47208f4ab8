"""Every map, streaming, on the real recordings."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import get_args

import numpy as np

from benchmarks import map_trials as trials
from benchmarks import recordings
from benchmarks.map_peers import PEERS, offline
from benchmarks.map_trials import STEP, STRETCH, judged, pair, standardised, table
from benchmarks.methods.pictures import panels
from benchmarks.recordings import Recording
from topostream.maps.shared.linalg import posed, procrustes
from topostream.model.map_set import map_class
from topostream.preprocessing.clock import Clock
from topostream.samples import Samples
from topostream.schema.maps import MAP_NAMES
from topostream.schema.settings import Settings

TRAIL = 500
CHECKS = (2000, 5000, 8000, 11_000, 14_000, 17_420)
OF_SAMPLES = [name for name in MAP_NAMES if not Settings().options(name).windowed]


def beside_peers(data: Path, seeds: range, images: Path) -> str:
    found = [
        load(data) for load in (recordings.appliances, recordings.ett, recordings.skab_healthy)
    ]
    stretches = [each[:STRETCH] for each in found]
    ett = found[1][:STRETCH]
    rows = []
    steady = [trials.steady(ett, STRETCH, seed) for seed in seeds]
    with panels(images / "peers.png", [*OF_SAMPLES, *PEERS], rows=2) as axes:
        for name, panel in zip([*OF_SAMPLES, *PEERS], axes, strict=True):
            measure = _peer if name in PEERS else _ours
            quality, moved, took, places = measure(name, stretches, steady, seeds)
            label = f"{name}, offline" if name in PEERS else f"`{name}`"
            rows.append([label, *quality, f"{moved:.1%}", took])
            panel.scatter(*places.T, c=np.arange(len(places)), s=1)
    speeds = [rows[-1][-1] / row[-1] for row in rows]
    for row, speed in zip(rows, speeds, strict=True):
        row[-1] = f"{speed:.0f}x" if speed >= 10 else f"{speed:.2g}x"
    return table(("map", *(each.name for each in found), "move", "speed against MiniSom"), rows)


def _ours(name: str, stretches: list[Recording], steady: list[Recording], seeds: range) -> tuple:
    settings = Settings(period="1d")
    ett = stretches[1]
    quality = [
        pair(trials.streamed(stretch, name, seed) for seed in seeds)
        if stretch.period or not settings.options(name).needs_period
        else "no period"
        for stretch in stretches
    ]
    moves = [each.moved for s in seeds for each in trials.motions(steady[s], name, s)]
    samples = Samples(ett.values, Clock("1d", "UTC").read(ett.t, 1))
    began = time.process_time()
    map_ = map_class(settings, name).started(samples[:500], settings.options(name), 0, 1)
    map_.update(samples[500:])
    return quality, np.median(moves), time.process_time() - began, map_.place(samples)


def _peer(name: str, stretches: list[Recording], steady: list[Recording], seeds: range) -> tuple:
    """It is fitted anew after `STEP` more samples, and laid over the old fit as well as can be."""
    seeds = seeds[:1] if name == "UMAP" else seeds  # it is slow
    quality = [pair(offline(stretch, name, seed) for seed in seeds) for stretch in stretches]
    scaled = standardised(steady[0].values)
    before, after = (PEERS[name](scaled[:n], 0)(scaled[: trials.PROBES]) for n in (-STEP, None))
    moved = trials.motion(before, posed(after, procrustes(after, before))).moved
    scaled = standardised(stretches[1].values)
    began = time.process_time()
    places = PEERS[name](scaled, 0)(scaled)
    return quality, moved, time.process_time() - began, places


def every_setting(data: Path, seeds: range, images: Path) -> str:
    ett = recordings.ett(data)
    rows = []
    for name, options in _settings():
        results = []
        layouts = []
        for seed in seeds:
            monitor = trials.monitor_for(ett, name, seed, **options)
            for stop in CHECKS:
                monitor.update(ett.values[monitor.seq : stop], ett.t[monitor.seq : stop])
                trail = [(point.x, point.y) for point in monitor.view(name).trail]
                results.append(judged(standardised(ett.values[stop - TRAIL : stop]), trail))
            layouts.append(monitor.view(name).layout)
        label = ", ".join(f"`{option}: {value}`" for option, value in options.items()) or "defaults"
        worst = f"{min(trust for trust, _ in results):.3f}"
        rows.append((f"`{name}`", label, pair(results), worst, f"{np.mean(layouts):.0f}"))
    return table(("map", "setting", "trust. / cont.", "worst trust.", "layouts"), rows)


def _settings() -> Iterator[tuple[str, dict[str, object]]]:
    numbers = {"oving": [("reach", 0.01), ("reach", 0.5)], "esn": [("time_weight", 0.3)]}
    for name in OF_SAMPLES:
        yield name, {}
        for option, field in type(Settings().options(name)).model_fields.items():
            # Only esn is tried with each topology: iktom shares its reservoir.
            if (name, option) != ("iktom", "topology"):
                choices = [each for each in get_args(field.annotation) if each != field.default]
                yield from ((name, {option: choice}) for choice in choices)
        yield from ((name, {option: value}) for option, value in numbers.get(name, ()))
