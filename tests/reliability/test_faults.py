"""Each kind of fault once. `benchmarks/faults.py` runs hundreds."""

import random

from tests import faults
from tests.traffic import Traffic


def test_no_fault_changes_a_point_or_an_incident(tmp_path, closing):
    rng = random.Random(0)
    service = closing(faults.Target(tmp_path))
    traffic = Traffic(service, pause=0.25)
    for fault in rng.sample(faults.FAULTS, len(faults.FAULTS)):
        faults.inflict(fault, service, traffic, rng)
    traffic.wait_for_progress(1000)
    assert traffic.differences() == []
    assert faults.wrongly_filed(service, traffic) == []
    assert "Traceback" not in service.log, service.log
