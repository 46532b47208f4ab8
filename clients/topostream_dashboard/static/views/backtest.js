// A backtest's result: its scores under the real ones, and its incidents beside the real ones.

import { judgedBy, tuningOf } from "../data/tuning.js";
import { clipped, linear, paint, segment, stroke, text, xAxis, yAxis } from "../draw/marks.js";
import { el, fill, onChange, setHidden, setText } from "../lib/dom.js";
import { count, score } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { key } from "./legend.js";
import { drawScores } from "./timeline.js";
import { Track } from "./track.js";
import { guilty, when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const TICKS = [0, 1].map((at) => ({ at, label: `${at}` }));
const LISTED = 200;

/** @param {Model} model @returns {Panel} */
export function backtestTrack(model) {
  const tuning = tuningOf(model);
  const track = new Track(model, "backtest", null);
  const legend = el("span", "legend", key("shaded", "Would be an incident"));
  const head = el("div", "track-head", el("b", "", "Backtest score"), legend);
  const element = el("div", { hidden: true }, head, track.surface.element);

  /** @param {Frame} frame */
  function render(frame) {
    const { backtest, threshold } = tuning;
    setHidden(element, !backtest);
    if (!backtest) return;
    const [from, to] = frame.range;
    const shown = tuning.incidents.filter(({ id, end_seq }) => id <= to && (end_seq ?? to) >= from);
    const label = `Backtest score of samples ${from} to ${to}: ${count(shown.length, "incident")}. Alarm line at ${threshold}.`;
    const { context, area, x, ticks } = track.begin(frame, label, 7, 7);
    const y = linear([0, 1], [area.bottom, area.top]);
    xAxis(context, area, x, ticks, false);
    yAxis(context, area, y, TICKS);
    clipped(context, area, () => {
      for (const { id, end_seq, standing } of shown) {
        const left = x(Math.max(id, from - 1) - 0.5);
        const width = Math.max(1.5, x(Math.min(end_seq ?? backtest.last, to) + 0.5) - left);
        context.beginPath();
        context.rect(left, area.top, width, standing ? 3 : area.bottom - area.top);
        paint(context, standing ? palette.standing : palette.alarm, standing ? 0.7 : 0.1);
      }
      const margin = (backtest.last - backtest.first) / 500;
      const points = backtest.points.filter(
        ({ seq }) => seq >= from - margin && seq <= to + margin,
      );
      drawScores(context, area, judgedBy(points, threshold), x, threshold, 1.25);
      if (to < backtest.first || from > backtest.last)
        text(context, "Not tested", (area.left + area.right) / 2, y(0.22), "center");
      track.highlight(frame, area);
    });
    context.beginPath();
    segment(context, area.left, y(threshold), area.right, y(threshold));
    stroke(context, palette.alarm, 1, 0.8, [4, 4]);
  }
  return { element, render };
}

/** @param {Incident} a @param {Incident} b */
const alike = (a, b) =>
  a.id <= (b.end_seq ?? Infinity) &&
  b.id <= (a.end_seq ?? Infinity) &&
  a.channels.some(({ name }) => b.channels.some((other) => other.name === name));

/** Each incident that was raised or would be, newest first. @param {Incident[]} real
 * @param {Incident[]} tried */
function compared(real, tried) {
  const rows = tried.map((incident) => ({
    incident,
    kind: real.some((other) => alike(incident, other)) ? "Same" : "New",
  }));
  for (const incident of real)
    if (!tried.some((other) => alike(incident, other))) rows.push({ incident, kind: "Gone" });
  return rows.sort((a, b) => b.incident.id - a.incident.id);
}

/** @type {Record<string, {class: string, title: string}>} */
const KINDS = {
  New: { class: "chip alarm", title: "Only the backtest raises it" },
  Same: { class: "chip", title: "The stream raised it too" },
  Gone: { class: "chip normal", title: "The stream raised it, and the backtest does not" },
};

/** @param {Model} model */
export function backtestList(model) {
  const tuning = tuningOf(model);
  const summary = el("p", { role: "status" });
  const notes = el("small", "muted");
  const list = el("ul", { "aria-label": "Incidents of the backtest" });
  const element = el("div", "compared", summary, notes, list);
  const changed = onChange();
  /** @type {object | null} */
  let shown = null;
  let results = 0;

  /** @param {ReturnType<typeof compared>[number]} row */
  function item({ incident, kind }) {
    const end = incident.end_seq ?? tuning.backtest?.last ?? incident.id;
    const around = Math.max(120, end - incident.id);
    const onclick = () => model.show(incident.id - around, end + around);
    return el(
      "li",
      "",
      el(
        "button",
        { type: "button", onclick, "data-key": `${kind} ${incident.id}` },
        el("span", KINDS[kind], kind),
        el("b", "", guilty(incident)),
        el("small", "muted", when(model, incident.start, incident.id)),
        el("span", { class: "chip", title: "Peak score" }, score(incident.peak_score)),
      ),
    );
  }

  function render() {
    const { backtest, threshold, isStale } = tuning;
    setHidden(element, !backtest);
    if (!backtest) return;
    results += Number(backtest !== shown);
    shown = backtest;
    const real = model.history.incidents.filter(
      ({ id, end_seq }) => id <= backtest.last && (end_seq ?? Infinity) >= backtest.first,
    );
    changed([results, threshold, isStale, real.length], () => {
      const rows = compared(real, tuning.incidents);
      const [added, gone] = ["New", "Gone"].map((of) => rows.filter(({ kind }) => kind === of));
      const unlisted = backtest.total - backtest.incidents.length;
      const raised = count(tuning.incidents.length + unlisted, "incident");
      setText(
        summary,
        `The backtest raises ${raised} in ${count(backtest.samples, "sample")}, where the stream ` +
          `raised ${count(real.length)}: ${count(added.length)} new, ${count(gone.length)} gone.`,
      );
      const again = isStale || threshold < backtest.threshold;
      const cut = rows.length > LISTED && `The latest ${LISTED} are listed.`;
      const said = [again && "Backtest again to see the latest changes.", ...backtest.notes, cut];
      setText(notes, said.filter(Boolean).join(" "));
      fill(list, ...rows.slice(0, LISTED).map(item));
    });
  }
  return { element, render };
}
