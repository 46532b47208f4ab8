"""Says which named fault a signature is like."""

from collections.abc import Sequence

import numpy as np

from topostream.faults.signature import Signature
from topostream.schema.incidents import Likeness
from topostream.schema.settings import Settings


class Classifier:
    def __init__(self, examples: Sequence[tuple[str, Signature]], settings: Settings) -> None:
        self._labels = [label for label, _ in examples]
        self._channels = np.unique(np.concatenate([each.channels for _, each in examples]))
        self._known = np.concatenate([each.on(self._channels) for _, each in examples])

    def likeness(self, signature: Signature) -> Likeness | None:
        alike = (self._known * signature.on(self._channels)).sum(axis=1)
        label, confidence = self._labels[alike.argmax()], round(float(alike.max()), 3)
        return Likeness(label=label, confidence=confidence) if confidence > 0.7 else None
