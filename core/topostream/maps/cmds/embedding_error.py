"""What a projection leaves unexplained (Blanchart and Depecker, section V-A)."""

from dataclasses import dataclass

import numpy as np

from topostream.arrays import Floats


@dataclass(frozen=True)
class EmbeddingError:
    """Errors in the kernel's own units, so only `added` compares one kernel with another.

    Attributes
    ----------
    unconstrained : E_u, that of the best two coordinates, which are kernel PCA's.
    constrained : E_c, that of Z and W.
    inertia : I, the trace of the centred Gram matrix.
    """

    unconstrained: float
    constrained: float
    inertia: float

    @property
    def added(self) -> float:
        """Equation 18: the share of the inertia that the constraint costs, (E_c^2 - E_u^2) / I.

        The paper prints it without the squares. That is not the share that its text describes: it
        would change with the readings' units and with their number.
        """
        if not self.inertia:
            return 0.0
        return max(self.constrained**2 - self.unconstrained**2, 0.0) / self.inertia


def embedding_error(features: Floats, places: Floats) -> EmbeddingError:
    """The errors of (n, 2) `places`, where the Gram matrix K is that of (n, d) `features`.

    An error is the root of the sum of the d - 2 largest eigenvalues of K - Z Z' - W W'.
    """
    count = features.shape[1]
    both = np.hstack([features, places])
    # Turning the samples' axes keeps the eigenvalues, and leaves at most d + 2 rows.
    reduced = np.asarray(np.linalg.qr(both - both.mean(axis=0), mode="r"), np.float64)
    gram = reduced[:, :count] @ reduced[:, :count].T
    residual = gram - reduced[:, count:] @ reduced[:, count:].T
    whole = np.maximum(np.linalg.eigvalsh(gram)[::-1], 0)
    left = np.maximum(np.linalg.eigvalsh(residual)[::-1], 0)
    return EmbeddingError(
        unconstrained=float(np.sqrt(whole[2:].sum())),
        constrained=float(np.sqrt(left[: max(count - 2, 0)].sum())),
        inertia=float(whole.sum()),
    )
