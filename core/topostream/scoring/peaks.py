"""The largest peaks of a measurement, one from each block of samples: how far its tail reaches."""

from topostream.arrays import Floats32
from topostream.kernels.jit import inlined

PEAKS = 8
# Long tails widen a limit by no more than this.
WIDEST = 2.5


@inlined
def note_peak(peaks: Floats32, peak: float) -> None:
    at = PEAKS - 1
    if peak > peaks[at]:
        while at > 0 and peaks[at - 1] < peak:
            peaks[at] = peaks[at - 1]
            at -= 1
        peaks[at] = peak


@inlined
def fade(peaks: Floats32, share: float) -> None:
    for at in range(PEAKS):
        peaks[at] *= 1.0 - share


@inlined
def extrapolated(peaks: Floats32, power: float) -> float:
    """What a healthy peak is unlikely to exceed. The largest is left out: once may be chance."""
    last = PEAKS - 1
    while last > 1 and peaks[last] <= 0.0:
        last -= 1
    return (
        float(peaks[1] * min((peaks[1] / peaks[last]) ** power, WIDEST)) if peaks[1] > 0.0 else 0.0
    )
