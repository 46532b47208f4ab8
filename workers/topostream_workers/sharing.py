"""Which worker takes which partitions."""

import hashlib
from collections.abc import Sequence

from topostream.store.keys import PARTITIONS


def share_of(worker: str, workers: Sequence[str]) -> set[int]:
    """The partitions of `worker`, by rendezvous hashing over `workers`.

    Every worker works out the same shares, and only the share of one that joins or leaves moves.
    """

    def weight(candidate: str, partition: int) -> bytes:
        return hashlib.blake2b(f"{candidate}/{partition}".encode(), digest_size=8).digest()

    return {
        partition
        for partition in range(PARTITIONS)
        if max(workers, key=lambda candidate: weight(candidate, partition), default=None) == worker
    }
