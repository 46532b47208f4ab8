"""What a page of all streams' incidents costs, beside the list of the streams themselves.

python -m benchmarks.incident_list [--streams 1000] [--incidents 100]
"""

import argparse
import asyncio
import contextlib
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.tables import table
from tests.harness import Service
from tests.redis_servers import RedisServer
from tests.store.bench import Bench
from topostream.schema.incidents import Blame, Incident
from topostream.store.connection import Connection
from topostream.store.lease import Lease, Step

MONTH = 30 * 86_400
PATHS = {
    "the list of streams": "/v1/streams",
    "the newest 100": "/v1/incidents",
    "100 from the middle": f"/v1/incidents?before={MONTH / 2}~~0",
    "the open ones": "/v1/incidents?open=true",
    "a kind that none has": "/v1/incidents?signal=drift",
}


async def fill(url: str, streams: int, incidents: int) -> None:
    connection = await Connection.open(url)
    rng = np.random.default_rng(0)
    blames = [Blame(name=f"channel {i}", share=1 / 3, observed=1, expected=0) for i in range(3)]
    for number in range(streams):
        name = f"machine-{number}"
        await Bench(connection, name=name).configure()
        lease, _ = await Lease.claim(connection, name)
        step = Step(lease.position, 0)
        for id_, start in enumerate(np.sort(rng.uniform(0, MONTH, incidents)).tolist(), 1):
            times = {"start": start, "end": start + 60, "end_seq": id_, "peak_seq": id_}
            step.incidents.append(
                Incident(id=id_, peak_score=0.7, signal="level", channels=blames, **times)
            )
        await lease.commit(step, 1000, incidents)
    await connection.close()


def milliseconds(service: Service, path: str) -> float:
    began = time.perf_counter()
    service.http.get(path).raise_for_status()
    return 1000 * (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=1000)
    parser.add_argument("--incidents", type=int, default=100)
    arguments = parser.parse_args()
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        redis = stack.enter_context(
            contextlib.closing(RedisServer(folder / "redis", "--appendonly", "no"))
        )
        asyncio.run(fill(redis.url, arguments.streams, arguments.incidents))
        flags = ["--redis-url", redis.url, "--workers", 0]
        service = stack.enter_context(contextlib.closing(Service(folder, *flags)))
        rounds = [[milliseconds(service, path) for path in PATHS.values()] for _ in range(9)]
    medians = [statistics.median(each) for each in zip(*rounds, strict=True)]
    pairs = zip(PATHS, medians, strict=True)
    rows = [[name, f"{each:.0f}", f"{each / medians[0]:.1f}"] for name, each in pairs]
    table("request | median ms | times the list of streams", rows)


if __name__ == "__main__":
    main()
