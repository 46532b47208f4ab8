// One cycle's readings against the nominal ones, by category, the furthest from nominal first.

import { binsWithin, distance } from "../data/nominal.js";
import {
  band,
  clipped,
  linear,
  padded,
  paint,
  roundTicks,
  stroke,
  trace,
  xAxis,
  yAxis,
} from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { button, el, fill, iconButton, onChange, setHidden, setText } from "../lib/dom.js";
import { clamp, extent, number, score } from "../lib/format.js";
import { phaseScale } from "../lib/period.js";
import { palette } from "../lib/theme.js";
import { cycleName } from "./cyclechoice.js";
import { key } from "./legend.js";
import { readingPair } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const ODDEST = 4;
const MOST = 48;
// A channel this many spreads from nominal is drawn in the alarm's colour.
const FAR = 3;

/** Distance from nominal, in spreads of usual cycles. @param {CycleSignal} signal @param {number[]} within */
function deviation({ observed, nominal, spread }, within) {
  const [low, high] = extent(nominal);
  const usual =
    distance(
      spread,
      spread.map(() => 0),
      within,
    ) ?? 0;
  return (distance(observed, nominal, within) ?? 0) / (Math.max(usual, (high - low) / 300) || 1e-9);
}

/** @param {Model} model @param {CycleSignal} signal @param {number[]} phases @param {Pair} range @param {number} far */
function chart(model, { name, observed, nominal, spread }, phases, range, far) {
  const scale = phaseScale(model.stream.period);
  let x = linear(range, [0, 1]);
  const surface = new Surface("signal", model.changed, {
    hover(at) {
      if (!at) return hideTip();
      const bin = clamp(Math.floor(x.invert(at[0]) * phases.length), 0, phases.length - 1);
      const [saw, usual] = readingPair(model, name, observed[bin], nominal[bin]);
      showTip(surface.canvas, at, scale.label(bin / phases.length), [
        ["This cycle", saw],
        ["Nominal", usual],
      ]);
    },
  });
  const times = far > 999 ? "999+" : number(Math.round(far * 10) / 10);
  const badge = el(
    "span",
    { class: far > FAR ? "chip alarm" : "chip", title: "Distance from nominal, in usual spreads" },
    `${times} ×`,
  );
  const head = el(
    "div",
    "track-head",
    el("b", { title: name }, name),
    el("span", "muted", model.info(name).unit),
    badge,
  );
  const changed = onChange();

  function draw() {
    const context = surface.begin(`${name} in this cycle, against nominal`);
    const area = surface.area(44, 6, 16, 22);
    const [lows, highs] = [-2, 2].map((k) =>
      nominal.map((value, i) => (value == null ? null : value + k * (spread[i] ?? 0))),
    );
    const within = binsWithin(phases.length, range);
    const values = padded(
      extent(...[observed, lows, highs].map((row) => row.filter((_, i) => within[i]))),
    );
    const y = linear(values, [area.bottom, area.top]);
    x = linear(range, [area.left, area.right]);
    const xs = phases.map(x);
    xAxis(context, area, x, scale.ticks(range, (area.right - area.left) / 60));
    yAxis(context, area, y, roundTicks(values, 3));
    clipped(context, area, () => {
      band(context, xs, lows, highs, y);
      paint(context, palette.muted, 0.16);
      trace(context, xs, nominal, y);
      stroke(context, palette.text, 1, 0.7, [3, 3]);
      trace(context, xs, observed, y);
      stroke(context, far > FAR ? palette.alarm : palette.accent, 1.8);
    });
  }
  const render = () => changed([surface.width, palette.dark, devicePixelRatio], draw);
  return { element: el("div", "", head, surface.element), render };
}

/** The signals for each tab. @param {Model} model @param {CycleDetail} detail @param {Pair} range */
function tabsOf(model, detail, range) {
  const within = binsWithin(detail.phases.length, range);
  const ranked = detail.channels
    .map((signal) => ({ signal, far: deviation(signal, within) }))
    .sort((a, b) => b.far - a.far);
  const named = ranked.some(({ signal }) => model.info(signal.name).category);
  const tabs = new Map([["Furthest from nominal", ranked.slice(0, ODDEST)]]);
  const category = (/** @type {string} */ name) =>
    model.info(name).category || (named ? "Other" : "All channels");
  for (const title of new Set(detail.channels.map(({ name }) => category(name)))) {
    tabs.set(title, ranked.filter(({ signal }) => category(signal.name) === title).slice(0, MOST));
  }
  return tabs;
}

/** @param {Model} model @returns {Panel} */
export function cyclePanel(model) {
  const [title, facts] = [el("h2"), el("span", "muted")];
  const [tabList, grid] = [el("div", "tabs"), el("div", "signal-grid")];
  const find = () => model.curves.findLast(({ cycle }) => cycle === model.view.cycle);
  function showOnTimeline() {
    const curve = find();
    if (curve) model.show(curve.first_seq, curve.last_seq);
    scrollTo({ top: 0, behavior: "smooth" });
  }
  const legend = el(
    "span",
    "legend",
    key("solid", "This cycle"),
    key("dashed", "Nominal"),
    key("shaded grey", "Usual range"),
  );
  const close = iconButton("close", "Close the cycle", () => model.set({ cycle: null }));
  const element = el(
    "section",
    { class: "card cycle", "aria-label": "Cycle", hidden: true },
    el(
      "header",
      "card-head toolbar",
      el("div", "titled", title, facts),
      button("Show on the timeline", showOnTimeline),
      close,
    ),
    el("div", "section-head", tabList, legend),
    grid,
  );
  /** @type {{cycle: Maybe, detail: CycleDetail | null, version: number}} */
  let loaded = { cycle: model.view.cycle, detail: null, version: 0 };
  /** @type {ReturnType<typeof chart>[]} */
  let charts = [];
  let [tab, reveal] = ["", false];
  const job = model.job(async () => {
    const { cycle } = model.view;
    if (cycle == null) return;
    const detail = await model.source.cycle(cycle, model.curves);
    reveal = cycle !== loaded.cycle;
    loaded = { cycle, detail, version: loaded.version + 1 };
  }, 300);
  const [requestChanged, chartsChanged] = [onChange(), onChange()];

  /** @param {CycleDetail} detail @param {Pair} range */
  function build(detail, range) {
    const tabs = tabsOf(model, detail, range);
    if (!tabs.has(tab)) [tab] = tabs.keys();
    const buttons = [...tabs.keys()].map((name) => {
      const onclick = () => ((tab = name), model.changed(true));
      return el("button", { "aria-pressed": `${name === tab}`, "data-key": name, onclick }, name);
    });
    fill(tabList, ...buttons);
    charts = (tabs.get(tab) ?? []).map(({ signal, far }) =>
      chart(model, signal, detail.phases, range, far),
    );
    fill(grid, ...charts.map((each) => each.element));
  }

  function render() {
    const [{ cycle, phases }, curve] = [model.view, find()];
    setHidden(element, !curve || !loaded.version);
    const ends = [model.curves[0], model.curves.at(-1)].map((each) => each?.cycle);
    requestChanged([cycle, curve?.last_seq, ends], () => curve && job.request());
    if (cycle == null) loaded = { cycle, detail: null, version: 0 };
    if (!curve || element.hidden) return chartsChanged(null, () => {});
    setText(title, `${cycleName(model, curve)} against the nominal cycle`);
    setText(facts, `Outlierness ${score(curve.outlierness)}`);
    chartsChanged([loaded.version, phases, tab], () => {
      if (loaded.detail) build(loaded.detail, phases ?? [0, 1]);
      else fill(grid, el("p", "empty", "This cycle's readings are not kept."));
    });
    for (const each of charts) each.render();
    if (reveal) element.scrollIntoView({ block: "nearest", behavior: "smooth" });
    reveal = false;
  }
  return { element, render };
}
