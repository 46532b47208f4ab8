// Taking data away: any range as CSV, and an incident as a report.

import { trendNames } from "../data/trends.js";
import { button, el, iconButton, setText, showDialog } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { saveFile } from "../lib/save.js";
import { isTime } from "../lib/zone.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {NonNullable<Source["address"]>} Address */

/** @param {string} label @param {[string, string][]} choices each a value and its words */
function choice(label, choices) {
  const select = el(
    "select",
    "",
    ...choices.map(([value, words]) => el("option", { value }, words)),
  );
  return { select, field: el("label", "field", label, select) };
}

/** @param {Model} model @param {string} label @param {Maybe | undefined} t */
function timeField({ zone }, label, t) {
  const value = isTime(t) && new Date(zone.wall(t) * 1000).toISOString().slice(0, 19);
  const input = el("input", { type: "datetime-local", step: 1, value, max: "9999-12-31T00:00" });
  /** Null if it is left empty, for no bound. */
  const read = () => (input.value ? zone.instant(input.valueAsNumber / 1000) : null);
  return { read, field: el("label", "field", `${label} (${zone.name})`, input) };
}

/** The ranges on offer, the likeliest first. @param {Model} model @returns {[string, Pair][]} */
function ranges({ view, incident, history, stream }) {
  /** @type {[string, Pair | null][]} */
  const all = [
    ["The selection", view.brush],
    ["The incident", incident && [incident.id, incident.end_seq ?? history.head]],
    ["The time shown", history.range],
    ["Everything kept", [Math.max(1, stream.first), history.head]],
  ];
  return all.flatMap(([name, range]) => (range ? [[name, range]] : []));
}

/** @param {Model} model @param {Address} address */
function showDownload(model, address) {
  const offered = ranges(model);
  const trends = trendNames(model);
  const { points } = model.frame();
  const range = choice("Range", [
    ...offered.map(
      ([name, [from, to]], i) =>
        /** @type {[string, string]} */ ([`${i}`, `${name}: ${count(to - from + 1, "sample")}`]),
    ),
    ["times", "Between two times"],
  ]);
  const content = choice("Columns", [
    ["all", "Readings of every channel"],
    .../** @type {[string, string][]} */ (trends.length ? [["trends", "Readings in Trends"]] : []),
    ["points", "Scores, blame and places on the maps"],
  ]);
  const from = timeField(model, "From", points[0]?.t);
  const to = timeField(model, "To", points.at(-1)?.t);
  const expected = el("input", { type: "checkbox" });
  const withExpected = el("label", "tick", expected, "Add the expected readings");
  const problem = el("p", { class: "problem", role: "alert" });

  function update() {
    from.field.hidden = to.field.hidden = range.select.value !== "times";
    withExpected.hidden = content.select.value === "points";
    setText(problem, "");
  }

  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    const seqs = offered[range.select.selectedIndex]?.[1];
    const [start, end] = [from.read(), to.read()];
    if (!seqs && (start ?? -Infinity) > (end ?? Infinity))
      return setText(problem, "The range ends before it begins.");
    // The last second is wanted whole.
    const which = seqs
      ? { after: Math.max(0, Math.round(seqs[0]) - 1), until: Math.max(0, Math.round(seqs[1])) }
      : { from: start, to: end == null ? null : end + 0.999999 };
    const channel = content.select.value === "trends" ? trends : null;
    saveFile(
      content.select.value === "points"
        ? address("/points", { format: "csv", ...which })
        : address("/values", { format: "csv", ...which, channel, expected: expected.checked }),
    );
    dialog.close();
  }
  const form = el(
    "form",
    { class: "download", onsubmit: submit, onchange: update },
    ...[range, from, to, content].map(({ field }) => field),
    withExpected,
    problem,
    el("div", "actions", el("button", "primary", "Download CSV")),
  );
  update();
  const dialog = showDialog("Download", form);
}

/** Nothing in a report, whose reader has the recording. @param {Model} model */
export function downloadButton(model) {
  const { address } = model.source;
  return address && iconButton("download", "Download", () => showDownload(model, address));
}

/** @param {Model} model @param {number} incident */
export function reportButton({ source: { address } }, incident) {
  return address && button("Save report", () => saveFile(address(`/incidents/${incident}/report`)));
}
