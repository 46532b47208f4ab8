// The controls for time: how much, when, and whether to follow the newest sample.

import {
  button,
  el,
  fill,
  icon,
  iconButton,
  onChange,
  setText,
  showDialog,
  toast,
} from "../lib/dom.js";
import { count, duration } from "../lib/format.js";
import { isTime } from "../lib/zone.js";
import { downloadButton } from "./download.js";
import { chooseTrends } from "./trends.js";
import { tuneButton } from "./tuning.js";
import { stretch } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const DURATIONS = [1, 5, 15, 60, 360, 1440, 7 * 1440, 30 * 1440, 90 * 1440, 365 * 1440].map(
  (minutes) => minutes * 60,
);

/** Seconds a sample, and the longest span to offer. Both are rounded, so they seldom change.
 * @param {Model} model @returns {Pair} */
function spanLimits({ stream: { interval, first }, history: { head } }) {
  const longest = Math.max(1e6, head - first + 1);
  return [Number(interval?.toPrecision(2)), Number(longest.toPrecision(2))];
}

/** The choices of span, as samples and a label.
 * @param {number} span the present one @param {Pair} limits @returns {[number, string][]} */
function spans(span, [step, longest]) {
  /** @param {number} samples @returns {[number, string]} */
  const named = (samples) => [samples, step ? duration(samples * step) : count(samples, "sample")];
  /** @type {[number, string][]} */
  const round = step
    ? DURATIONS.map((seconds) => [Math.round(seconds / step), duration(seconds)])
    : [100, 1000, 10000, 100000].map(named);
  const usable = round.filter(([samples]) => samples >= 20 && samples <= longest);
  const all = new Map([named(Math.min(span, 1e15)), ...usable]);
  all.delete(1e15);
  return [...[...all].sort(([a], [b]) => a - b), [Infinity, "Everything"]];
}

/** @param {Model} model */
function askForTime(model) {
  const { zone, history } = model;
  const now = history.window.within(history.range).at(-1)?.t;
  const value = isTime(now) && new Date(zone.wall(now) * 1000).toISOString().slice(0, 16);
  const input = el("input", {
    type: "datetime-local",
    required: true,
    value,
    max: "9999-12-31T00:00",
  });
  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    dialog.close();
    const t = zone.instant(input.valueAsNumber / 1000);
    const seq = await model.source.seqAt(t).catch((error) => toast(error.message));
    const half = (Number.isFinite(model.view.span) ? model.view.span : 1000) / 2;
    if (seq) model.show(seq - half + 1, seq + half);
    else if (seq === null) toast("There is no sample from that time on.");
  }
  const go = el("div", "actions", el("button", "primary", "Go"));
  const form = el(
    "form",
    { onsubmit: submit },
    el("label", "field", `Time in ${zone.name}`, input),
    go,
  );
  const dialog = showDialog("Go to a time", form);
}

/** @param {Model} model @returns {Panel} */
export function toolbarPanel(model) {
  const shown = el("span", "muted shown");
  const span = el("select", {
    "aria-label": "Time shown",
    onchange: () => {
      const samples = Number(span.value);
      model.set({ span: samples, to: samples === Infinity ? null : model.view.to });
    },
  });
  const live = el("button", {
    onclick: () => (model.view.to == null ? model.pause() : model.resume()),
  });
  const trends = button("Trends", () => chooseTrends(model));
  const steps = el(
    "div",
    "group",
    iconButton("earlier", "Earlier", () => model.pan(-0.5)),
    iconButton("minus", "Zoom out", () => model.zoom(0.5)),
    iconButton("plus", "Zoom in", () => model.zoom(2)),
    iconButton("later", "Later", () => model.pan(0.5)),
    iconButton("calendar", "Go to a time", () => askForTime(model)),
  );
  const element = el(
    "header",
    "card-head toolbar",
    el("div", "titled", el("h2", "", "Timeline"), shown),
    el("div", "tasks", trends, tuneButton(model), downloadButton(model)),
    el("div", "navigation", span, steps, !model.source.totals && live),
  );
  const [spansChanged, liveChanged] = [onChange(), onChange()];

  /** @param {Frame} frame */
  function render({ points }) {
    const zone = isTime(points[0]?.t) ? ` · ${model.zone.name}` : "";
    setText(shown, stretch(model, points) + zone);
    const limits = spanLimits(model);
    // An open list must not change under the pointer.
    const key = document.activeElement === span ? model.view.span : [limits, model.view.span];
    spansChanged(key, () => {
      fill(
        span,
        ...spans(model.view.span, limits).map(([value, label]) => el("option", { value }, label)),
      );
      span.value = `${model.view.span}`;
    });
    const following = model.view.to == null;
    liveChanged(following, () => {
      live.className = following ? "follow" : "follow primary";
      fill(live, icon(following ? "pause" : "play"), following ? "Pause" : "Back to live");
    });
  }
  return { element, render };
}
