"""Other projections, fitted offline on standardised samples. Each returns its `transform`."""

import warnings
from collections.abc import Callable

import numpy as np
from minisom import MiniSom
from sklearn.decomposition import PCA
from sklearn.manifold import TSNE

from benchmarks.map_trials import judged, left_out, standardised
from benchmarks.recordings import Recording
from topostream.arrays import Floats

Transform = Callable[[Floats], Floats]


def pca(scaled: Floats, seed: int) -> Transform:
    return PCA(2, random_state=seed).fit(scaled).transform


def umap(scaled: Floats, seed: int) -> Transform:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        from umap import UMAP  # takes many seconds

        return UMAP(random_state=seed, n_jobs=1).fit(scaled).transform


def minisom(scaled: Floats, seed: int) -> Transform:
    """A 16 x 16 grid, and one pass in random order."""
    som = MiniSom(16, 16, scaled.shape[1], sigma=3, random_seed=seed)
    som.pca_weights_init(scaled)
    som.train(scaled, len(scaled), random_order=True)
    return lambda rows: np.array([som.winner(row) for row in rows], float)


def tsne(scaled: Floats) -> Floats:
    """The places of these rows. It has no `transform`."""
    return TSNE(random_state=0, max_iter=400).fit_transform(scaled)


PEERS = {"PCA": pca, "UMAP": umap, "MiniSom": minisom}


def offline(stretch: Recording, name: str, seed: int) -> tuple[float, float]:
    """Trustworthiness and continuity of the samples left out of the fit."""
    out = left_out(seed)
    scaled = standardised(stretch.values)
    return judged(scaled[out], PEERS[name](scaled[~out], seed)(scaled[out]))
