from playwright.sync_api import expect

from tests.dashboard.pages import Feed, press

LABEL = "<img src=x onerror=alert(1)> & valve"


def test_a_fault_is_named_recognised_and_forgotten(visit, service):
    feed = Feed(service, "page-naming")
    feed.send(300)
    feed.send(30, shift=12)
    page = visit(feed.url, allowed=["422"])
    status = page.locator(".status")
    dialog = page.get_by_role("dialog")
    rows = page.locator(".incidents li")
    press(status, "Name")
    dialog.get_by_label("Name of the fault").fill("  ")
    press(dialog, "Save")
    expect(dialog.get_by_role("alert")).to_contain_text("1 to 200 characters")
    dialog.get_by_label("Name of the fault").fill(LABEL)
    page.keyboard.press("Enter")
    expect(rows.first).to_contain_text(f"Named “{LABEL}”")

    feed.send(250)
    feed.send(30, shift=20)
    expect(status).to_contain_text(f"Looks like “{LABEL}”")
    press(status, "Name")
    dialog.get_by_label("Name of the fault").fill("")
    press(dialog, LABEL)
    press(dialog, "Save")
    press(status, "Rename")
    press(dialog, "Remove name")
    expect(rows.first).to_contain_text(f"Looks like “{LABEL}”")

    press(page, "Known faults")
    expect(dialog).to_contain_text(f"{LABEL}1 example · flow")
    press(dialog, "Forget")
    press(page.get_by_role("dialog", name="Forget this fault?"), "Forget")
    assert page.locator("dialog").count() == 1
    expect(dialog).to_contain_text("None yet")
    expect(page.locator(".incidents")).not_to_contain_text(LABEL)
