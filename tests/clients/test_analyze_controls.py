"""`analyze` with a channel's settings, the off rule and maintenance."""

import pytest

from tests.clients.test_commands import rows, run
from tests.scoring.streams import noise


@pytest.fixture
def recording(tmp_path):
    values = noise(600, 3) + 100
    values[200:250] = 0
    values[300:360] += 30
    values[450:460, 1] = -127
    values[480:490, 2] += 30
    values[550:560, 1] += 30
    lines = ["time,speed,pump.temp,outdoor.temp"]
    for minute, row in enumerate(values):
        lines.append(f"2025-03-03 {minute // 60:02}:{minute % 60:02},{','.join(map(str, row))}")
    (tmp_path / "pump.csv").write_text("\n".join(lines))
    return tmp_path / "pump.csv"


def test_each_flag_silences_its_part(recording):
    flags = ["--baseline", 150, "--threshold", 0.65, "--maps", "none", "--timezone", "Asia/Tokyo"]
    flags += ["--off-when", "speed < 5", "--maintenance", "2025-03-03T05:00/2025-03-03T06:00"]
    flags += ["--channel", "pump.temp.missing=-127,9999", "--channel", "outdoor.*.role=ignore"]
    result = run("analyze", recording, *flags, "--channel", "tpyo.tolerance=1")
    points = rows(result)
    assert {point["downtime"] for point in points[200:250]} == {"off"}
    assert {point["downtime"] for point in points[300:360]} == {"maintenance"}
    flagged = [row for row, point in enumerate(points) if point["outlier"] == "true"]
    assert flagged[:10] == list(range(550, 560))
    assert "Off or in maintenance: 110 samples." in result.stderr
    assert "channel_info names 'tpyo'" in result.stderr


@pytest.mark.parametrize(
    ("flag", "value", "cause"),
    [
        ("--off-when", "speed=0", "such as 'speed<5'"),
        ("--off-when", "speed<slow", "off_when.below"),
        ("--off-when", "rpm<5", "no channel 'rpm'"),
        ("--maintenance", "Monday", "expected FROM/TO"),
        ("--maintenance", "2025-03-04/2025-03-03", "from must be before to"),
        ("--channel", "speed", "expected NAME.KEY=VALUE"),
        ("--channel", "speed.colour=red", "no such setting"),
    ],
)
def test_a_bad_flag_is_refused_with_the_cause(recording, flag, value, cause):
    result = run("analyze", recording, flag, value)
    assert result.exit_code != 0
    assert cause in result.stderr
