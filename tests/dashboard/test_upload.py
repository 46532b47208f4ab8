"""From a file to a stream, on the page."""

import re

from playwright.sync_api import expect

from tests.dashboard.pages import expect_to_fit
from tests.harness import PATIENCE

ROWS = [f"03/04/2025 10:{i:02},{900 + i} W,{i % 2},ok" for i in range(30)]
CSV = "\n".join(["time,<b>power</b>,label,state", *ROWS, "03/04/2025 10:30,1.5 kW,0,ok"])
DROP = """text => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([text], "Kühl raum.csv"));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


def test_a_dropped_file_is_corrected_and_stored_on_a_phone(visit, service):
    page = visit(f"{service.url}/#/upload", ["422"], viewport={"width": 360, "height": 740})
    expect(page.get_by_text("Up to 100 MB")).to_be_visible()
    page.evaluate(DROP, CSV)
    expect(page.get_by_role("alert")).to_contain_text("03 April 2025 (“Order of dates” day-first)")
    expect(page.get_by_label("Order of dates")).to_be_focused()
    page.get_by_label("Order of dates").select_option("day-first")
    expect(page.get_by_role("row", name="<b>power</b>")).to_contain_text("W900, 901, 902")
    expect(page.get_by_role("list", name="Notes")).to_contain_text("Left out: 'state' (text)")
    page.get_by_role("checkbox", name="label").uncheck()
    expect(page.get_by_text("31 samples of 1 channel")).to_be_visible()
    expect_to_fit(page)
    page.get_by_role("button", name="Create the stream").click()
    expect(page).to_have_url(re.compile("#/streams/Kuhl-raum"), timeout=1000 * PATIENCE)
    last = service.get("Kuhl-raum/latest")
    assert (last["t"], last["values"]) == (1_743_676_200, {"<b>power</b>": 1500})


def test_the_first_stream_is_made_by_keyboard_from_the_welcome_page(visit, service):
    def no_streams(page):
        page.route("**/v1/streams?limit=*", lambda route: route.fulfill(json={"streams": []}))
        # The browser takes a moment to start handing its file dialogs to the test.
        page.on("filechooser", lambda _: None)

    page = visit(service.url, prepare=no_streams)
    with page.expect_file_chooser() as chosen:
        page.get_by_role("button", name="Choose a file").press("Enter")
    content = b"a;b\n1,5;2\n2,5;7\n"
    chosen.value.set_files({"name": "keys.csv", "mimeType": "text/csv", "buffer": content})
    expect(page.get_by_role("heading", name="keys.csv")).to_be_focused()
    expect(page.get_by_role("button", name="Create the stream")).to_be_enabled()
    page.get_by_label("Stream", exact=True).press("Enter")
    expect(page.get_by_text("Stored 2 samples.")).to_be_visible(timeout=1000 * PATIENCE)
    assert service.get("keys")["processed"] == 2
