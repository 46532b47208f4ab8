"""The report: one file that works with no network, made in bounded memory."""

import tracemalloc

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.dashboard.pages import (
    FAULT,
    PLANT_SETTINGS,
    READINGS,
    SAMPLES,
    expect_label,
    expect_samples,
    headline,
    map_canvas,
    press,
    timeline,
)
from topostream import Monitor
from topostream.schema.points import Columns, Points
from topostream_client.plant import CHANNELS
from topostream_dashboard.report import Report
from topostream_dashboard.spool import Spool


def written(path, monitor, values, t=None, name="test.csv"):
    report = Report(name)
    for start in range(0, len(values), 1000):
        rows = slice(start, start + 1000)
        report.add(monitor.update(values[rows], None if t is None else t[rows]))
    report.write(path / "report.html", monitor)
    return (path / "report.html").as_uri()


def test_it_shows_the_maps_incidents_and_cycles_offline(visit, tmp_path):
    name = "</script></title><img src=x>.csv"
    monitor = Monitor(CHANNELS, **PLANT_SETTINGS)
    page = visit(written(tmp_path, monitor, READINGS.values, READINGS.t, name), offline=True)
    expect(page.get_by_role("heading", level=1)).to_have_text(name)
    incidents = Monitor(CHANNELS, **PLANT_SETTINGS).update(READINGS.values, READINGS.t).incidents
    worst = max(incidents, key=lambda each: each.peak_score).channels[0].name
    expect(headline(page)).to_contain_text(f"the worst was on {worst}")
    expect_samples(page, 1, SAMPLES)
    for each in ("oving", "esn"):
        expect_label(map_canvas(page, each), f"{SAMPLES:,} points on layout")
    for key in ("ArrowRight", "Enter"):
        map_canvas(page, "cmds").press(key)
    expect(page.locator(".cycle h2")).to_contain_text("Mon 6 Jan")
    expect(page.locator(".cycle .chip.alarm")).to_have_count(4)
    press(page, "Show")
    expect(page.locator(".incidents tbody th").first).to_have_text(worst)
    page.locator(".incidents li > button", has_text="Tue 7 Jan 2025 08:2").click()
    expect(page.locator(".incidents tbody th").first).to_have_text(FAULT.channel)
    expect(page.get_by_role("button", name="Acknowledge")).to_have_count(0)


def test_a_long_file_without_times_keeps_its_spike(visit, tmp_path):
    values = np.random.default_rng(0).normal(size=(50_000, 2))
    values[31_233, 1] = 80
    page = visit(written(tmp_path, Monitor(["a", "b"], maps=[]), values))
    expect(page.get_by_label("Status")).to_contain_text("From sample 31,234")
    expect_label(timeline(page), r"samples 1 to 50000: [23],\d+ points")
    press(page, "Show")
    expect(page.locator(".toolbar .shown")).to_contain_text("\N{EN DASH} sample 31,3")
    expect(page.locator(".incidents tbody td").nth(1)).to_have_text("80")


def test_a_file_shorter_than_the_baseline_says_so(visit, tmp_path):
    page = visit(written(tmp_path, Monitor(["a"], period=10), np.ones((30, 1))))
    expect(headline(page)).to_have_text("Too short to learn what is normal")


def test_a_report_of_nothing_is_refused(tmp_path):
    with pytest.raises(ValueError, match="at least one sample"):
        Report("empty").write(tmp_path / "report.html", Monitor(["a"]))


def made_up(start, count):
    points = Points.blank(Columns(("a", "b"), (), ()), count)
    random = np.random.default_rng(start)
    points.records["seq"] = np.arange(start + 1, start + count + 1)
    points.records["score"] = random.random(count)
    points.records["values"] = random.normal(size=(count, 2))
    return points


def test_thinning_keeps_every_extreme_and_all_samples_near_a_mark():
    spool, points = Spool(), made_up(0, 20_011)
    spool.add(points[:777])
    spool.add(points[777:])
    buckets = spool.thinned(100, [5000], lambda chunk: chunk)
    assert len(buckets.peaks) <= 100 + 201
    assert set(range(4900, 5100)) <= set(buckets.peaks["seq"].tolist())
    for i, rows in enumerate(np.split(points.records, buckets.first_seq[1:] - 1)):
        assert buckets.peaks["score"][i] == rows["score"].max()
        assert (buckets.low[i] == rows["values"].min(axis=0)).all()
        assert (buckets.high[i] == rows["values"].max(axis=0)).all()


def test_memory_does_not_grow_with_the_recording(tmp_path):
    def peak(samples):
        report = Report("long")
        tracemalloc.start()
        for start in range(0, samples, 10_000):
            report.add(made_up(start, 10_000))
        report.write(tmp_path / "report.html", Monitor(["a", "b"], maps=[]))
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(600_000) < 1.2 * peak(60_000)
