"""Seeded faults against a real service under traffic, compared with an undisturbed run.

python -m benchmarks.faults [--faults 200] [--seed 0]
"""

import argparse
import contextlib
import logging
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

from tests import faults
from tests.traffic import Traffic


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("topostream_client").setLevel(logging.ERROR)
    rng = random.Random(options.seed)
    rounds = range(0, options.faults, len(faults.FAULTS))
    plan = [fault for _ in rounds for fault in rng.sample(faults.FAULTS, len(faults.FAULTS))]
    plan = plan[: options.faults]
    takeovers = []
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(faults.Target(Path(folder))) as service,
    ):
        traffic = Traffic(service, most=1500 * options.faults, pause=0.5)
        for number, fault in enumerate(plan, 1):
            print(f"{number} {fault.__name__}", file=sys.stderr)
            takeovers.append(faults.inflict(fault, service, traffic, rng))
        traffic.wait_for_progress(1000)
        different = traffic.differences() + faults.wrongly_filed(service, traffic)
        tracebacks = service.log.count("Traceback")
    for name, count in Counter(fault.__name__ for fault in plan).items():
        print(f"{count:4} {name.replace('_', ' ')}")
    print(f"{len(plan)} faults, {len(traffic.data)} streams of {traffic.sent:,} samples")
    print(f"longest takeover from a paused worker: {max(filter(None, takeovers), default=0):.1f} s")
    print(f"tracebacks logged: {tracebacks}; streams that differ: {different or 'none'}")
    sys.exit(bool(different))


if __name__ == "__main__":
    main()
