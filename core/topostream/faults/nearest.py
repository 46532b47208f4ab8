"""Names an incident after the example that it is most like."""

import numpy as np

from topostream.faults.signature import Examples, Signature
from topostream.schema.incidents import Likeness

# An example is judged by this many of its segments, so that one odd stretch of it decides nothing.
_NEIGHBOURS = 3
# The least mean cosine that counts as alike. A fault of one channel has 0.71 with a fault of that
# channel and another.
_ALIKE = 0.74
# A rival fault that comes within this of the best takes some of the confidence away.
_CLOSE = 0.1


class Nearest:
    """A nearest-neighbour classifier of signatures, by cosine similarity.

    The k nearest segments are found within each example, as a short one may have only one.

    Parameters
    ----------
    examples : The label and signature of each named incident; at least one.
    """

    def __init__(self, examples: Examples) -> None:
        self._labels = np.array([label for label, _ in examples], object)
        self._segments = Signature.joined([signature for _, signature in examples])
        counts = np.array([len(signature) for _, signature in examples])
        self._filled = np.arange(counts.max()) < counts[:, None]
        # Never all of a few: the last may be only the alarm dying away.
        neighbours = np.minimum((counts + 1) // 2, _NEIGHBOURS)[:, None]
        self._weights = (np.arange(counts.max())[::-1] < neighbours) / neighbours

    def likeness(self, signature: Signature) -> Likeness | None:
        """The fault that the incident is most like, or None if it is like none."""
        cosines = np.zeros(self._filled.shape)
        cosines[self._filled] = self._segments.cosines(signature)
        alike = (np.sort(cosines) * self._weights).sum(axis=1)
        best = alike.max()
        label = self._labels[alike.argmax()]
        if best < _ALIKE:
            return None
        lead = best - alike[self._labels != label].max(initial=0.0)
        return likeness(label, (best - _ALIKE) / (1 - _ALIKE), lead / _CLOSE)


def likeness(label: str, nearness: float, lead: float) -> Likeness:
    """A label with its confidence, from 0.5 to 1.

    `nearness` is 0 at the edge of the fault, and `lead` is 0 in a tie. Both are full at 1.
    """
    sureness = min(nearness, 1.0) * (0.25 + 0.75 * min(lead, 1.0))
    return Likeness(label=label, confidence=round(0.5 + 0.5 * float(sureness), 3))
