"""`analyze --healthy`."""

import pytest

from tests.clients.test_commands import rows, run
from tests.streams import simulated

# The fault is in the first 500 samples too, so without the flag it passes for normal.
FAULTS = (0, 250, 400, 1300)
VALUES, T = simulated(1400, 2, faults=[(first, 30, 1) for first in FAULTS])


def written(folder, timed=True):
    lines = ["time,a,b" if timed else "a,b"]
    for t, (a, b) in zip(T.astype("M8[s]"), VALUES, strict=True):
        lines.append(f"{t},{a},{b}" if timed else f"{a},{b}")
    (folder / "pump.csv").write_text("\n".join(lines))
    return folder / "pump.csv"


@pytest.mark.parametrize(
    ("timed", "flags"),
    [
        (True, "--healthy 2025-01-20/2025-02-01T12:00 --healthy 2025-02-03/2025-02-20"),
        (
            True,
            "--healthy 2025-01-20T07:00/2025-02-20 --interval 1h --period 24",
        ),
        (False, "--healthy 500/1200 --period 24"),
    ],
)
def test_every_sample_is_scored_against_the_ranges(tmp_path, timed, flags):
    flags = [*flags.split(), "--report", tmp_path / "report.html"]
    points = rows(run("analyze", written(tmp_path, timed), *flags))
    assert all(point["score"] for point in points)
    flagged = {int(point["seq"]) - 1 for point in points if point["outlier"] == "true"}
    assert flagged >= set(FAULTS)
    assert flagged.isdisjoint([*range(150, 250), *range(550, 1300)])


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("2025-01-20", "expected FROM/TO"),
        ("2025-02-01/2025-01-20", "FROM is later than TO"),
        ("2024-01-01/2024-02-01", "no sample of the file is in '2024-01-01/2024-02-01'"),
        ("/2025-01-02", "too short to learn from: 25 samples"),
    ],
)
def test_a_useless_range_is_refused_before_any_output(tmp_path, given, said):
    result = run("analyze", written(tmp_path), "--healthy", given)
    assert (result.exit_code, result.stdout) == (1, "")
    assert said in result.stderr
