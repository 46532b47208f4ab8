// Choosing healthy ranges, and showing them on the timeline.

import { tuningOf } from "../data/tuning.js";
import { clipped, paint, text } from "../draw/marks.js";
import { button, el, fill, iconButton, onChange, setText, showDialog } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { isTime } from "../lib/zone.js";
import { stretch, when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

/** The button that makes the timeline's selection a healthy range. @param {Model} model */
export function markHealthyButton(model) {
  if (model.source.totals || !model.source.may("admin")) return null;
  return button("Mark as healthy", () => {
    const { brush } = model.view;
    if (!brush) return;
    tuningOf(model).addRange(brush, stretch(model, model.history.window.within(brush)));
    model.set({ brush: null });
  });
}

/** @param {Model} model @param {CanvasRenderingContext2D} context @param {Area} area
 * @param {(seq: number) => number} x */
export function shadeHealthy(model, context, area, x) {
  clipped(context, area, () => {
    for (const { seqs } of tuningOf(model).ranges) {
      const left = Math.max(area.left, x(seqs[0] - 0.5));
      const width = Math.max(1.5, Math.min(area.right, x(seqs[1] + 0.5)) - left);
      if (x(seqs[1]) < area.left) continue;
      context.beginPath();
      context.rect(left, area.top, width, area.bottom - area.top);
      paint(context, palette.good, 0.13);
      if (width > 56) text(context, "Healthy", left + 5, area.top + 9, "left", palette.good);
    }
  });
}

/** @param {Model} model */
function askForRange(model) {
  const { zone, history, source } = model;
  const shown = history.window.within(history.range);
  const [from, to] = [shown[0]?.t, shown.at(-1)?.t].map((t) =>
    el("input", {
      type: "datetime-local",
      step: 1,
      required: true,
      max: "9999-12-31T00:00",
      value: isTime(t) && new Date(zone.wall(t) * 1000).toISOString().slice(0, 19),
    }),
  );
  const problem = el("p", { class: "problem", role: "alert" });

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    const [start, end] = [from, to].map((input) => zone.instant(input.valueAsNumber / 1000));
    try {
      const [first, next] = await Promise.all([source.seqAt(start), source.seqAt(end + 1)]);
      const last = next == null ? history.head : next - 1;
      if (first == null || last < first) return setText(problem, "No stored sample is in between.");
      const words = `${when(model, start, first)} – ${when(model, end, last)}`;
      tuningOf(model).addRange([first, last], words);
      dialog.close();
    } catch (error) {
      setText(problem, /** @type {Error} */ (error).message);
    }
  }
  const dialog = showDialog(
    "Add a healthy range",
    el(
      "form",
      { onsubmit: submit },
      el("label", "field", "From", from),
      el("label", "field", "To", to),
      el("small", "muted", `Times are in ${zone.name}.`),
      problem,
      el("div", "actions", el("button", "primary", "Add")),
    ),
  );
}

/** The list of chosen ranges, and the ways to add one. @param {Model} model */
export function healthyRanges(model) {
  const tuning = tuningOf(model);
  const list = el("ul", { class: "ranges", "aria-label": "Healthy ranges" });
  const hint = el(
    "small",
    "muted",
    "Drag over a time when the machine was healthy, and mark it. A new model learns only those times.",
  );
  const add = button("Add by time", () => askForRange(model), "link");
  const element = el("div", "field", el("div", "heading", "Healthy ranges", add), hint, list);
  const changed = onChange();

  /** @param {HealthyRange} range */
  function row(range) {
    const remove = () => tuning.set({ ranges: tuning.ranges.filter((other) => other !== range) });
    const samples = count(range.seqs[1] - range.seqs[0] + 1, "sample");
    return el(
      "li",
      "",
      el("span", "", range.words, el("small", "muted", ` ${samples}`)),
      iconButton("close", "Remove this range", remove),
    );
  }

  function render() {
    hint.hidden = tuning.ranges.length > 0;
    changed(tuning.ranges, () => fill(list, ...tuning.ranges.map(row)));
  }
  return { element, render };
}
