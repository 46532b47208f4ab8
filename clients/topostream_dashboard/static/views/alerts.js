// Where alerts go, with a test of each. The addresses stay with the operator: the page has none.

import { apiUrl, get, request } from "../data/api.js";
import { button, el, fill, icon, showDialog } from "../lib/dom.js";

/** @typedef {{id: number, label: string, streams: string[]}} Destination */

// A receiver may take this long to say no.
const PATIENCE = 90000;

export async function showAlerts() {
  const content = el("div", "destinations", el("p", "muted", "Loading…"));
  showDialog("Alerts", content);
  try {
    /** @type {Destination[]} */
    const destinations = (await get("alerts/destinations")).destinations;
    const note = destinations.length
      ? "Incidents and silent feeds are sent here. The service's flags set this list."
      : "This service sends no alerts. Start it with --notify and the address of a chat or a mailbox.";
    fill(content, el("p", "muted", note), ...destinations.map(destinationRow));
  } catch (error) {
    fill(content, el("p", { role: "alert" }, /** @type {Error} */ (error).message));
  }
}

/** @param {Destination} destination */
function destinationRow({ id, label, streams }) {
  const name = label.replace(/^the (\w)/, (_, first) => first.toUpperCase());
  const answer = el("p", { class: "answer", role: "status" });
  const test = button("Send a test", async () => {
    test.disabled = true;
    fill(answer, "Waiting for its answer…");
    const url = apiUrl(`alerts/destinations/${id}/test`);
    const result = await request("POST", url, undefined, PATIENCE).catch((error) => ({
      delivered: false,
      answer: error.message,
    }));
    const tone = result.delivered ? "normal" : "alarm";
    const chip = el("span", `chip ${tone}`, icon(tone), result.delivered ? "Delivered" : "Failed");
    fill(answer, chip, el("span", "", result.answer));
    test.disabled = false;
  });
  const scope = el("div", "muted", streams.length ? streams.join(", ") : "All streams");
  const title = el("div", "", el("strong", "", `${id}. ${name}`), scope);
  return el("section", { class: "destination", "aria-label": name }, title, test, answer);
}
