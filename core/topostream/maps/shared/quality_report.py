"""The measures of faithfulness that every map's view carries."""

import numpy as np

from topostream.arrays import Array, Floats
from topostream.quality import Ranks
from topostream.schema.views import Quality

# With fewer samples the measures mean little, and their cost grows as the square of the count.
FEWEST_SAMPLES = 30
MOST_SAMPLES = 170
_NEIGHBOURS = 10
_PAIRS = 300


def quality_report(
    data: Array, places: Array, rng: np.random.Generator, distances: Floats | None = None
) -> Quality:
    """Trustworthiness, continuity, and some pairs of distances for a Shepard diagram.

    Parameters
    ----------
    data : (n, channels) finite samples, with n from `FEWEST_SAMPLES` to `MOST_SAMPLES`.
    places : (n, 2) places of those samples on the map.
    rng : Chooses the pairs.
    distances : (n, n) distances to report in place of those between the rows of `data`.
    """
    count = len(data)
    ranks = Ranks(data, places)
    if distances is None:
        distances = ranks.data_distances
    first = rng.integers(count, size=_PAIRS)
    second = (first + rng.integers(1, count, size=_PAIRS)) % count
    return Quality(
        trustworthiness=ranks.trustworthiness(_NEIGHBOURS),
        continuity=ranks.continuity(_NEIGHBOURS),
        samples=count,
        data_distances=distances[first, second].round(4).tolist(),
        map_distances=ranks.map_distances[first, second].round(4).tolist(),
    )
