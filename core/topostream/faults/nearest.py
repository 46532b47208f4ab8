"""Names an incident after the example that it is most like."""

import numpy as np

from topostream.faults.signature import Examples, Signature
from topostream.schema.incidents import Likeness

# The least cosine that counts as alike. It is just above 0.71, that of a fault of one channel with
# a fault of that channel and another.
ALIKE = 0.75
# Between examples that are alike in some part, this weight goes to how alike they are as a whole.
_WHOLE = 0.2
# A rival fault that comes within this of the best takes some of the confidence away.
_CLOSE = 0.1


class Nearest:
    def __init__(self, examples: Examples) -> None:
        self._labels = np.array([label for label, _ in examples], object)
        self._views = Signature.joined([signature for _, signature in examples])
        self._firsts = np.cumsum([0] + [len(signature) for _, signature in examples[:-1]])

    def likeness(self, signature: Signature) -> Likeness | None:
        cosines = self._views.cosines(signature)
        best = np.maximum.reduceat(cosines, self._firsts)
        if best.max() < ALIKE:
            return None
        rank = np.where(best < ALIKE, 0.0, (1 - _WHOLE) * best + _WHOLE * cosines[self._firsts])
        winner = rank.argmax()
        label = self._labels[winner]
        lead = rank[winner] - rank[self._labels != label].max(initial=0.0)
        return likeness(label, (best[winner] - ALIKE) / (1 - ALIKE), lead / _CLOSE)


def likeness(label: str, nearness: float, lead: float) -> Likeness:
    """`nearness` is 0 at the edge of the fault, and `lead` 0 in a tie. Both are full at 1."""
    sureness = min(nearness, 1.0) * (0.25 + 0.75 * min(lead, 1.0))
    return Likeness(label=label, confidence=round(0.5 + 0.5 * float(sureness), 3))
