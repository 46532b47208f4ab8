"""A live stream's latency while its worker backtests another stream, against the same without.

python -m benchmarks.backtest [--samples 1000000] [--rounds 3]

The live stream sends one sample every 20 ms. Its latency is from sending a sample until a viewer
has its point. Quiet spells and backtests take turns, so that both meet the same machine. The first
backtest includes starting the job process. The readings are simulated.
"""

import argparse
import itertools
import os
import time
from collections.abc import Callable

import numpy as np
import orjson
from websockets.sync.client import connect

from benchmarks.serving import serving
from tests.harness import Service, wait_for
from tests.streams import names, simulated
from topostream.schema import binary

_CHANNELS = 16
_BLOCK = 20_000
_PAUSE = 0.02
_POLL_EVERY = 10
_QUIET_SECONDS = 5.0


def _load(service: Service, samples: int) -> None:
    values, _ = simulated(samples, _CHANNELS)
    t = 1_735_689_600.0 + np.arange(samples)
    service.http.put("/v1/streams/long", json={"maps": []}).raise_for_status()
    for start in range(0, samples, _BLOCK):
        rows = slice(start, start + _BLOCK)
        body = binary.encode(names(values), values[rows], t[rows])
        service.http.post("/v1/streams/long/samples", content=body).raise_for_status()
        service.drained("long")
    # Writing history files is work too, and should be over before either measure.
    wait_for(lambda: _is_steady(lambda: service.get("long")["history"]))


def _is_steady(read: Callable[[], object]) -> bool:
    before = read()
    time.sleep(2)
    return read() == before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    load = os.getloadavg()[0]
    values, _ = simulated(2400, _CHANNELS)
    messages = itertools.cycle(
        dict(zip(names(values), row, strict=True)) for row in values.tolist()
    )
    waits: dict[str, list[float]] = {"alone": [], "during a backtest": []}
    seconds = []
    with serving() as service:
        _load(service, options.samples)
        service.send("live", values)
        address = f"{service.ws_url}/v1/streams/live"
        with connect(f"{address}/live?maps=false") as viewer, connect(f"{address}/ingest") as feed:

            def measure(kind: str) -> None:
                for _ in range(_POLL_EVERY):
                    began = time.perf_counter()
                    feed.send(orjson.dumps(next(messages)).decode())
                    while orjson.loads(viewer.recv())["type"] != "points":
                        pass
                    waits[kind].append(time.perf_counter() - began)
                    feed.recv()
                    time.sleep(_PAUSE)

            for _ in range(options.rounds):
                began = time.perf_counter()
                while time.perf_counter() - began < _QUIET_SECONDS:
                    measure("alone")
                    service.get("long/jobs")
                began = time.perf_counter()
                body = {"settings": {"threshold": 0.6}}
                id_ = service.http.post("/v1/streams/long/backtest", json=body).json()["job"]
                while (job := service.get(f"long/jobs/{id_}"))["state"] == "running":
                    measure("during a backtest")
                assert job["state"] == "done", job["error"]
                seconds.append(time.perf_counter() - began)
    print(f"load before the run: {load:.2f}; {os.cpu_count()} cores; one worker")
    took = ", ".join(f"{each:.1f}" for each in seconds)
    print(f"backtests of {options.samples:,} samples on {_CHANNELS} channels took {took} s")
    figures = {kind: 1000 * np.percentile(found, [50, 99, 100]) for kind, found in waits.items()}
    for kind, (median, tail, worst) in figures.items():
        print(
            f"{kind}, {len(waits[kind])} samples: median {median:.1f} ms, "
            f"99th percentile {tail:.1f} ms, worst {worst:.1f} ms"
        )
    median, tail, _ = figures["during a backtest"] / figures["alone"]
    print(f"ratio: median {median:.2f}, 99th percentile {tail:.2f}")


if __name__ == "__main__":
    main()
