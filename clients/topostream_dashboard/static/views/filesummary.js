// How a file was read: its times, its channels with their first readings, and what was left out.

import { el } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { Zone, isTime } from "../lib/zone.js";
import { inFormWords } from "./fileoptions.js";

const MOST_SHOWN = 200;
// Columns that are not the user's to tick: they say when and whose a reading is.
const FIXED = ["time", "sensor", "unit"];

/** The reader's notes on anything amiss. @param {FileSummary} summary */
export function faults(summary) {
  const notes = summary.notes.slice(3).map((note) => el("li", "", inFormWords(note)));
  return notes.length > 0 && el("ul", { class: "file-notes", "aria-label": "Notes" }, ...notes);
}

/** @param {FileSummary} summary @param {string} timezone
 * @param {(column: number, wanted: boolean) => void} tick */
export function fileSummary(summary, timezone, tick) {
  const { samples, channels, start, end, notes } = summary;
  const zone = new Zone(timezone);
  /** @param {number | null} t */
  const when = (t) =>
    isTime(t) ? new Date(zone.wall(t) * 1000).toISOString().slice(0, 19).replace("T", " ") : "–";
  const facts = [
    ["Size", `${count(samples, "sample")} of ${count(channels.length, "channel")}`],
    ["Time", inFormWords(notes[1].replace(/^time /, ""))],
    ...(start == null ? [] : [["Range", `${when(start)} to ${when(end)}, ${timezone}`]]),
    ["Format", notes[0]],
  ];
  return [
    el(
      "dl",
      "file-facts",
      ...facts.flatMap(([term, text]) => [el("dt", "", term), el("dd", "", text)]),
    ),
    faults(summary),
    channelTable(summary),
    columnTicks(summary, tick),
  ];
}

/** @param {FileSummary} summary */
function channelTable({ channels, units, first_readings }) {
  const unitOf = new Map(Object.entries(units));
  const rows = channels.slice(0, MOST_SHOWN).map((name, i) => {
    const shown = first_readings[i].map((value) => +value.toPrecision(7));
    return el(
      "tr",
      "",
      el("th", { scope: "row" }, name),
      el("td", "", unitOf.get(name)),
      el("td", "", shown.join(", ")),
    );
  });
  const heads = ["Channel", "Unit", "First readings"].map((text) =>
    el("th", { scope: "col" }, text),
  );
  return el(
    "div",
    { class: "file-channels", tabindex: 0, role: "region", "aria-label": "Channels" },
    el("table", "", el("thead", "", el("tr", "", ...heads)), el("tbody", "", ...rows)),
    channels.length > MOST_SHOWN &&
      el("p", "muted", `and ${count(channels.length - MOST_SHOWN)} more`),
  );
}

/** @param {FileSummary} summary @param {(column: number, wanted: boolean) => void} tick */
function columnTicks({ columns }, tick) {
  const boxes = columns.slice(0, MOST_SHOWN).map(([name, role], i) => {
    const box = el("input", {
      type: "checkbox",
      checked: role === "readings" || role === "quality" || FIXED.includes(role),
      disabled: FIXED.includes(role),
      "data-key": `column ${i}`,
      onchange: () => tick(i + 1, box.checked),
    });
    return el("label", "", box, name, role !== "readings" && el("small", "muted", role));
  });
  return el("fieldset", "file-columns", el("legend", "", "Columns used"), ...boxes);
}
