"""The ladder's time scales: rung k averages about 4**k samples."""

from topostream.kernels.jit import inlined

RUNGS = 11
# The first rung that averages enough samples to show slow movement, or the size of noise.
SLOW = 2
# The faster rungs learn in blocks of this many samples.
BLOCK = 32


@inlined
def span_of(rung: int) -> int:
    """About how many samples a rung averages."""
    return 1 << (2 * rung)


@inlined
def block_of(rung: int) -> int:
    """The samples in a block of this rung. Each divides the next."""
    return BLOCK if rung < SLOW else 8 * span_of(rung)


@inlined
def interval_of(rung: int) -> int:
    """The samples between two looks at this rung."""
    return 1 if rung < SLOW else span_of(rung - 1)
