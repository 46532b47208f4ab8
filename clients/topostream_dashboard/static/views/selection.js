// What sets the selected samples apart.

import { contrast } from "../data/contrast.js";
import { el, fill, iconButton, onChange, setHidden, setText } from "../lib/dom.js";
import { count, percent } from "../lib/format.js";
import { markHealthyButton } from "./healthy.js";
import { similarButton } from "./similar.js";
import { readingPair, stretch } from "./words.js";

const LISTED = 5;

/** @param {import("../data/model.js").Model} model @returns {Panel} */
export function selectionPanel(model) {
  const [summary, body] = [el("p", "muted"), el("tbody")];
  const zoom = iconButton("fit", "Zoom to the selection", () => {
    if (model.view.brush) model.show(...model.view.brush);
  });
  const clear = iconButton("close", "Clear the selection", () =>
    model.set({ brush: null, box: null }),
  );
  const similar = similarButton(model, () => model.view.brush);
  const healthy = markHealthyButton(model);
  const head = ["Sets them apart", "Selected", "The rest"].map((name) => el("th", "", name));
  const table = el("table", "", el("thead", "", el("tr", "", ...head)), body);
  const element = el(
    "section",
    { class: "card selection", "aria-label": "Selection", hidden: true },
    el("header", "card-head", el("h2", "", "Selection"), healthy, similar, zoom, clear),
    summary,
    table,
  );
  const changed = onChange();

  /** @param {ReturnType<typeof contrast>[number]} found */
  function row({ name, inside, outside, effect }) {
    const attributes = { class: "link", "data-key": name, title: name };
    const show = el("button", { ...attributes, onclick: () => model.set({ channel: name }) }, name);
    const [here, elsewhere] = readingPair(model, name, inside, outside);
    return el(
      "tr",
      "",
      el("th", "", show),
      el("td", "", `${effect > 0 ? "▲" : "▼"} ${here}`),
      el("td", "", elsewhere),
    );
  }

  /** @param {Frame} frame */
  function render({ points, selected, range }) {
    const { brush, box, to } = model.view;
    setHidden(element, !selected || !(brush || box));
    if (!selected || element.hidden) return;
    setHidden(zoom, !brush);
    for (const offer of [healthy, similar]) if (offer) setHidden(offer, !brush);
    // A live selection changes with every sample; once a second is as fast as anyone reads.
    changed(
      [brush, box, model.history.loads, to == null ? Math.floor(Date.now() / 1000) : range],
      () => {
        const share = selected.size / points.length;
        const samples = count(Math.round(share * (range[1] - range[0] + 1)), "sample");
        const about = points.length <= range[1] - range[0] ? "About " : "";
        const times = brush
          ? stretch(model, [...selected])
          : `${percent(share)} of those on the timeline`;
        setText(summary, selected.size ? `${about}${samples}: ${times}` : "No samples here.");
        const found = contrast(points, selected, model.stream.channels).slice(0, LISTED);
        setHidden(table, !found.length);
        fill(body, ...found.map(row));
      },
    );
  }
  return { element, render };
}
