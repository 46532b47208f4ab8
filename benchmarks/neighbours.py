"""How long a stream waits for its points while others flood the same worker with held rows.

python -m benchmarks.neighbours [--streams 12] [--readings 7000]

Each flooding stream has `interval=1s, hold=1h` and is sent one-a-minute readings at once, so every
reading makes 60 rows. Meanwhile a neighbour is sent blocks large enough to need a worker thread.
"""

import argparse
import contextlib
import os
import tempfile
import time
from pathlib import Path

import numpy as np

from tests.harness import Service, wait_for
from tests.streams import names, simulated
from topostream.schema import binary

_BLOCK = 600
_TARGET_SECONDS = 2.0


def _wait_for_block(service: Service, name: str, values: np.ndarray) -> float:
    """The seconds from sending a block until it has its points."""
    began = time.perf_counter()
    body = binary.encode(names(values), values)
    seq = service.http.post(f"/v1/streams/{name}/samples", content=body).json()["seq"]
    wait_for(lambda: service.get(name)["processed"] >= seq, patience=900, pause=0.01)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=12)
    parser.add_argument("--readings", type=int, default=7000)
    parser.add_argument("--seconds", type=float, default=60, help="The longest to watch for.")
    options = parser.parse_args()
    block, _ = simulated(_BLOCK)
    readings, _ = simulated(options.readings)
    flood = binary.encode(names(readings), readings, 60.0 * np.arange(options.readings))
    floods = [f"flood-{number}" for number in range(options.streams)]
    load = os.getloadavg()[0]
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(Service(Path(folder))) as service,
    ):
        alone = [_wait_for_block(service, "neighbour", block) for _ in range(5)]
        for name in floods:
            service.http.put(f"/v1/streams/{name}", json={"interval": "1s", "hold": "1h"})
        for name in floods:
            service.http.post(f"/v1/streams/{name}/samples", content=flood).raise_for_status()
        began = time.perf_counter()
        waits: dict[str, list[float]] = {"a running stream": [], "a new stream": []}
        while time.perf_counter() - began < options.seconds:
            waits["a running stream"].append(_wait_for_block(service, "neighbour", block))
            new = f"new-{len(waits['a new stream'])}"
            waits["a new stream"].append(_wait_for_block(service, new, block))
            if not any(service.get(name)["backlog"] for name in floods):
                break
            time.sleep(0.5)
        rows = sum(service.get(name)["processed"] for name in floods)
        seconds = time.perf_counter() - began
        service.kill()
    print(f"load before the run: {load:.2f}; one worker")
    print(f"{options.streams} floods made {rows:,} rows in {seconds:.0f} s")
    print(f"a block of {_BLOCK} with no flood: median {np.median(alone):.3f} s")
    for kind, found in waits.items():
        print(
            f"{kind}, {len(found)} times: median {np.median(found):.2f} s, worst {max(found):.2f} s"
        )
    print(f"target: under {_TARGET_SECONDS:.0f} s")


if __name__ == "__main__":
    main()
