"""The map of channels and the compound noise model, on a simulated array with two contacts."""

from pathlib import Path

import numpy as np
from scipy.stats import gamma
from sklearn.mixture import GaussianMixture

from benchmarks import simulated
from benchmarks.map_trials import table
from benchmarks.methods.noise import SEEDS
from benchmarks.methods.pictures import discs, panels
from topostream import Monitor
from topostream.arrays import Floats
from topostream.maps.residual.noise_mixture import NoiseMixture
from topostream.maps.residual.predictor import Delays
from topostream.maps.residual.predictor_fit import ORDERS, PredictorFit
from topostream.maps.residual.surprise import STRANGE
from topostream.maps.residual.windowing import LAGS
from topostream.maps.shared.stepwise import repeatable
from topostream.schema.views import MapView

# One second of the thesis's array.
LENGTH = 394
SETTINGS = [("simple", 0.0), ("compound", 0.0), ("simple", 0.5), ("compound", 0.5)]
AWAY = np.abs(np.subtract.outer(np.arange(simulated.BEAMS), simulated.CONTACTS)).min(axis=1)


def _view(seed: int, noise: str, spectral: float) -> MapView:
    options = {"by": "channel", "noise": noise, "spectral": spectral}
    monitor = Monitor(simulated.BEAMS, maps=["residual"], residual=options)
    monitor.update(simulated.array(700, seed))
    return monitor.view("residual")


def contacts(data: Path, seeds: range, images: Path) -> str:
    rows = []
    titles = [f"{noise}, spectral {spectral}" for noise, spectral in SETTINGS]
    with panels(images / "residual-array.png", titles) as axes:
        for panel, (noise, spectral) in zip(axes, SETTINGS, strict=True):
            views = [_view(seed, noise, spectral) for seed in SEEDS]
            found = np.array([[each.surprise for each in view.windows] for view in views])
            places = np.array([[(each.x, each.y) for each in view.windows] for view in views])
            both = found[:, AWAY == 0].min(axis=1) > found[:, AWAY > 1].max(axis=1)
            apart = np.hypot(*np.subtract(*places[:, AWAY == 0].transpose(1, 2, 0)))
            width = np.sqrt(places[:, AWAY > 1].var(axis=1).sum(axis=1))
            strange = (f"{np.mean(found[:, at] > STRANGE):.1%}" for at in (AWAY == 0, AWAY > 1))
            counted = f"{both.sum()} of {len(both)}"
            rows.append(
                (f"`{noise}`", spectral, counted, *strange, f"{np.median(apart / width):.1f}")
            )
            discs(panel, views[0].surface, places[0], 10 + 12 * found[0], np.minimum(AWAY, 2))
            for beam in np.flatnonzero(AWAY <= 1):
                panel.annotate(beam, places[0, beam], (6, 6), textcoords="offset points", size=8)
    header = "both on top", "contacts strange", "empty beams strange", "contacts apart"
    return table(("`noise`", "`spectral`", *header), rows)


def likelihood(data: Path, seeds: range, images: Path) -> str:
    """Each beam's model is fitted to one second of residuals, and tried on the next."""
    found: dict[str, list[Floats]] = {}
    for seed in SEEDS[:3]:
        beams = simulated.array(LAGS + 2 * LENGTH, seed).T[..., None]
        fit = PredictorFit(np.ones(len(beams), bool), LENGTH, False, ORDERS, seed)
        predictor = fit.run(beams[:, : LAGS + LENGTH])
        with repeatable():
            residuals = predictor.residuals(Delays(predictor.scaled(beams)))[..., 0]
        for beam in residuals:
            for name, logs in _log_densities(beam[:LENGTH], np.abs(beam)).items():
                found.setdefault(name, []).append(-logs.reshape(2, -1).mean(axis=1))
    ours = np.array(found["compound"])[:, 1]
    rows = [
        (name, *(f"{each:.3f}" for each in np.mean(losses, axis=0)), better)
        for name, losses in found.items()
        for better in [
            "" if name == "compound" else f"{np.mean(ours < np.array(losses)[:, 1]):.0%}"
        ]
    ]
    return table(("model", "fitted", "left out", "beams where compound is better"), rows)


def _log_densities(fitted: Floats, sizes: Floats) -> dict[str, Floats]:
    on_sizes, signed = (
        GaussianMixture(5, random_state=0, max_iter=500).fit(each[:, None])
        for each in (np.abs(fitted), fitted)
    )
    column = sizes[:, None]
    return {
        "compound": NoiseMixture(np.abs(fitted)[None]).log_density(sizes)[0],
        "five Gaussians, on the sizes": on_sizes.score_samples(column),
        "five Gaussians, on signed residuals, folded": np.logaddexp(
            signed.score_samples(column), signed.score_samples(-column)
        ),
        "one Gamma": gamma.logpdf(sizes, *gamma.fit(np.abs(fitted), floc=0)),
    }
