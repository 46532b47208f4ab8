"""The distributions on the plane: their divergences, and the shadow targets that move them."""

import numpy as np

from topostream.arrays import Floats


class Plane:
    """Gaussians with fixed covariances S, whose means are the places (section 3.3).

    Parameters
    ----------
    variances : (n, 2) the diagonal of each S.

    Attributes
    ----------
    fixed : (n, n) the divergences with all means in one place.
    precisions : (n, 2) how fast the divergence to each distribution grows with distance.
    """

    def __init__(self, variances: Floats) -> None:
        self.variances = variances
        self.precisions = 1 / variances
        logs = np.log(variances).sum(axis=1)
        self.fixed = (variances @ self.precisions.T - 2 + logs - logs[:, None]) / 2

    def divergences(self, places: Floats) -> Floats:
        """(n, n) divergences between the distributions with these (n, 2) means."""
        pulls = places * self.precisions
        squares = places**2 @ self.precisions.T - 2 * places @ pulls.T + (places * pulls).sum(1)
        return np.asarray(self.fixed + squares / 2)

    def gradient(self, places: Floats, slopes: Floats) -> Floats:
        """(n, 2) gradient of an error, from its (n, n) slopes in the divergences.

        Equations 3.11 and 3.18 have only the divergences from a place. Those to it count too.
        """
        outward = places * (slopes @ self.precisions) - slopes @ (places * self.precisions)
        inward = self.precisions * (places * slopes.sum(axis=0)[:, None] - slopes.T @ places)
        return np.asarray(outward + inward)

    def shifts(self, gradient: Floats) -> Floats:
        """(n, 2) t - y: the shadow targets at which -log p(t | y) has this gradient (3.13)."""
        return -self.variances * gradient

    def stiffness(self, weights: Floats) -> Floats:
        """(n, 2) how hard pairs with these weights hold each place, in units of its precision."""
        held = weights @ self.precisions + self.precisions * weights.sum(axis=0)[:, None]
        return np.asarray(held * self.variances + 1e-300)

    def scaled(self, places: Floats, wanted: Floats) -> Floats:
        """`places` at the size at which their divergences are about those `wanted`."""
        have = np.sqrt(np.maximum(self.divergences(places) - self.fixed, 0)).sum()
        want = np.sqrt(np.maximum(wanted - self.fixed, 0.1 * wanted)).sum()
        return places * (want / have) if have > 0 else places


class StudentPlane(Plane):
    """t distributions with nu `degrees` of freedom and Omega = S nu / (nu - 2) (section 3.4).

    The divergence is the cross entropy 3.17 less the entropy 3.16. That is an approximation, and
    is 2 (nu + 2) / (nu (nu - 2)) between equals. So observations closer than that are drawn
    together, the more so the fewer the degrees.
    """

    def __init__(self, variances: Floats, degrees: float) -> None:
        super().__init__(variances)
        self.degrees = degrees
        self.scales = variances * degrees / (degrees - 2)
        self.precisions = (degrees + 2) / degrees / self.scales
        logs = np.log(variances).sum(axis=1)
        traces = (degrees + 2) / (degrees - 2) * variances @ (1 / variances).T
        self.fixed = (traces + logs - logs[:, None]) / 2 - (degrees + 2) / degrees

    def shifts(self, gradient: Floats) -> Floats:
        """The solution of 3.21 that is nearest to y.

        The thesis takes a random point of the ellipse 3.23. Of those, only t = y - s Omega u can
        solve 3.21, where s is a root of q s^2 - (nu + 2) s + nu, for q = u' Omega u. A t
        distribution pulls only so hard. For a larger gradient u, the target is where it pulls most.
        """
        degrees = self.degrees
        squares = (self.scales * gradient**2).sum(axis=1, keepdims=True)
        strongest = (degrees + 2) ** 2 / (4 * degrees)
        root = np.sqrt(np.maximum(1 - squares / strongest, 0))
        shares = 2 * degrees / ((degrees + 2) * (1 + root))
        shares *= np.sqrt(strongest / np.maximum(squares, strongest))
        return np.asarray(-shares * self.scales * gradient)


def plane_of(method: str, variances: Floats, degrees: float) -> Plane:
    """The plane of a method, by its name."""
    return StudentPlane(variances, degrees) if method == "tns" else Plane(variances)
