"""An operator corrects a stream's model from the page alone. Only the feed talks to the service."""

from playwright.sync_api import expect

from tests.dashboard.pages import (
    drag,
    expect_label,
    expect_samples,
    expect_to_fit,
    headline,
    press,
    timeline,
)
from tests.spoiled import spoiled
from tests.streams import simulated

CHANNELS = ["speed", "bearing", "flow", "draught"]
VALUES, T = spoiled(2900, returns=[1800, 2100, 2700], others=[(2250, 3, 3), (2450, 3, 3)])


def test_choose_backtest_apply_mute_and_go_back(visit, service):
    def feed(start, stop):
        service.send("page-tuned", VALUES[start:stop], T[start:stop], CHANNELS)
        expect_samples(page, 1, stop)

    service.http.put("/v1/streams/page-tuned", json={"maps": []})
    service.send("page-tuned", VALUES[:2000], T[:2000], CHANNELS)
    page = visit(f"{service.url}/#/streams/page-tuned")
    tuning = page.get_by_role("region", name="Tuning")
    incidents = page.get_by_role("region", name="Incidents").get_by_role("listitem")
    page.get_by_label("Time shown").select_option(label="Everything")
    expect_samples(page, 1, 2000)
    expect(page.get_by_text("No incidents.")).to_be_visible()

    drag(timeline(page), (0.4, 0.5), (0.85, 0.5))
    press(page, "Mark as healthy")
    press(tuning, "Backtest")
    expect(tuning).to_contain_text("where the stream raised 0: 4 new, 0 gone")
    expect(tuning.get_by_label("Incidents of the backtest")).to_contain_text("bearing")
    lane = page.locator(".backtest canvas")
    assert expect_label(lane, r"1 to 2000: (\d+) incident") == [4]
    expect(incidents).to_have_count(0)

    press(tuning, "Apply")
    expect(page.get_by_text("The new model is in use")).to_be_visible()
    expect(lane).to_be_hidden()
    feed(2000, 2120)
    expect(headline(page)).to_contain_text("bearing")

    feed(2120, 2350)
    expect(incidents).to_have_count(2)
    incidents.filter(has_text="draught").get_by_role("button").first.click()
    press(page.get_by_role("region", name="Incidents"), "Mute this sensor")
    expect(page.locator(".toast")).to_contain_text("draught")
    press(page, "Back to live")
    page.get_by_label("Time shown").select_option(label="Everything")
    feed(2350, 2600)
    expect(incidents).to_have_count(2)

    press(page, "Tune")
    press(tuning, "Models")
    models = page.get_by_role("dialog", name="Models")
    expect(models.get_by_role("listitem").first).to_contain_text("healthy samples")
    press(models, "Restore model 1")
    expect(page.get_by_text("Model 1 is in use again.")).to_be_visible()
    feed(2600, 2720)
    page.reload()
    expect_samples(page, 1, 2720)
    expect(incidents).to_have_count(2)


def test_a_phone_and_a_keyboard_will_do_and_the_line_previews_without_a_request(visit, service):
    values, t = simulated(1000, faults=[(800, 30, 2)])
    service.http.put("/v1/streams/page-tried", json={"maps": []})
    service.send("page-tried", values, t, CHANNELS)
    page = visit(
        f"{service.url}/#/streams/page-tried", ["422"], viewport={"width": 360, "height": 740}
    )
    tuning = page.get_by_role("region", name="Tuning")
    expect_samples(page, 1, 1000)
    page.get_by_role("button", name="Tune", exact=True).press("Enter")
    expect(tuning).to_be_focused()
    expect(tuning).to_contain_text("passes it 1 time.")
    posted = []
    page.on("request", lambda request: request.method != "GET" and posted.append(request.url))
    tuning.get_by_label("Alarm line").press("End")
    expect_label(timeline(page), r"Alarm line at 0\.99")
    expect(tuning).to_contain_text("passes it 0 times, against 1 at 0.5")
    assert posted == []

    def add_range(start, end):
        tuning.get_by_role("button", name="Add by time").press("Enter")
        page.get_by_role("dialog").get_by_label("From").fill(start)
        page.get_by_role("dialog").get_by_label("To", exact=True).fill(end)
        page.keyboard.press("Enter")

    add_range("2025-01-02T00:00", "2025-01-03T00:00")
    expect(tuning.get_by_role("button", name="Backtest")).to_be_focused()
    page.keyboard.press("Enter")
    expect(tuning.get_by_role("alert")).to_contain_text("they hold 25 samples")
    add_range("2025-01-02T00:00", "2025-01-30T00:00")
    expect(tuning.get_by_label("Healthy ranges")).to_contain_text("673 samples")
    press(tuning, "Backtest")
    expect(tuning).to_contain_text("0 new, 1 gone")
    expect_to_fit(page)
    press(tuning, "Discard")
    expect_label(timeline(page), r"Alarm line at 0\.5\.")
