// Trends: several channels under the score, on its time axis and with its cursor.

import { MOST_TRENDS, trendNames, Trends } from "../data/trends.js";
import { button, el, fill, onChange, setHidden, setText, showDialog } from "../lib/dom.js";
import { clamp, count } from "../lib/format.js";
import { key } from "./legend.js";
import { overlaidChart, stackedChart } from "./trendcharts.js";
import { reading, when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

const LISTED = 200;
// An arrow key moves the cursor by this share of the points on show; with Shift, by one.
const STEP = 0.02;

/** Choose the channels. Each tick takes effect at once. @param {Model} model */
export function chooseTrends(model) {
  const search = el("input", {
    type: "search",
    placeholder: "Search channels",
    "aria-label": "Search the channels to draw",
    autofocus: true,
    oninput: list,
  });
  const choices = el("div", "trend-choices");
  const tally = el("span", { class: "muted", role: "status" });

  function update() {
    const chosen = trendNames(model);
    for (const box of choices.querySelectorAll("input")) {
      box.checked = chosen.includes(box.value);
      box.disabled = !box.checked && chosen.length >= MOST_TRENDS;
    }
    setText(tally, `${chosen.length} of at most ${MOST_TRENDS}`);
  }

  /** @param {string[]} trends */
  function choose(trends) {
    model.set({ trends });
    update();
  }

  /** @param {string} name */
  function choice(name) {
    const others = () => trendNames(model).filter((each) => each !== name);
    const onchange = () => choose(box.checked ? [...others(), name] : others());
    const box = el("input", { type: "checkbox", value: name, "aria-label": name, onchange });
    const { unit, category } = model.info(name);
    const about = el("small", "muted", [category, unit].filter(Boolean).join(" · "));
    return el("label", { title: name }, box, el("span", "", name), about);
  }

  function list() {
    const wanted = search.value.toLowerCase();
    const category = (/** @type {string} */ name) => model.info(name).category;
    const matching = model.stream.channels
      .filter((name) => `${name} ${category(name)}`.toLowerCase().includes(wanted))
      .sort((a, b) => category(a).localeCompare(category(b)));
    const rest = matching.length - LISTED;
    fill(
      choices,
      ...matching.slice(0, LISTED).map(choice),
      rest > 0 && el("p", "muted", `Search for the other ${count(rest)}.`),
      !matching.length && el("p", "muted", "No channel matches."),
    );
    update();
  }
  list();
  const clear = button("Clear", () => choose([]));
  const done = button("Done", () => dialog.close(), "primary");
  const footer = el("div", "actions trend-actions", tally, clear, done);
  const dialog = showDialog("Trends", search, choices, footer);
}

/** @param {Model} model @returns {Panel} */
export function trendsPanel(model) {
  const trends = new Trends(model);
  const moment = el("span", "muted moment");
  const spoken = el("span", { class: "unseen", role: "status" });
  const stacked = button("Stacked", () => model.set({ overlay: null }));
  const overlaid = button("Overlaid", () => model.set({ overlay: trendNames(model)[0] }));
  const band = key("shaded grey", "Expected band");
  band.title = "The expected value, with the errors that 98% of healthy readings stay within";
  const head = el(
    "header",
    "trends-head",
    el("h2", "", "Trends"),
    moment,
    el("span", "legend", band),
    el("div", { class: "group", role: "group", "aria-label": "Layout" }, stacked, overlaid),
    button("Channels…", () => chooseTrends(model)),
  );
  const body = el("div", {
    tabindex: 0,
    role: "group",
    "aria-label": "Trend charts. The arrow keys move the cursor.",
    onkeydown: moveCursor,
    onblur: () => model.setHover(null),
  });
  const attributes = { class: "trends", "aria-label": "Trends", hidden: true };
  const element = el("section", attributes, head, body, spoken);
  /** @type {import("./trendcharts.js").Chart[]} */
  let charts = [];
  const chartsChanged = onChange();

  /** @param {KeyboardEvent} event */
  function moveCursor(event) {
    const by = { ArrowLeft: -1, ArrowRight: 1, Home: -Infinity, End: Infinity }[event.key];
    if (!by || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    const { points, hovered } = model.frame();
    const step = event.shiftKey ? 1 : Math.ceil(STEP * points.length);
    const now = hovered ? points.indexOf(hovered) : points.length - 1;
    const point = points[clamp(now + by * step, 0, points.length - 1)];
    if (!point) return;
    model.setHover(point.seq);
    const values = trendNames(model).map(
      (name) => `${name} ${reading(model, name, point.values?.[name])}`,
    );
    setText(spoken, [when(model, point.t, point.seq), ...values].join(", "));
  }

  /** @param {Frame} frame */
  function render(frame) {
    const names = trendNames(model);
    setHidden(element, !names.length);
    if (!names.length) return;
    const { overlay } = model.view;
    const front = overlay == null ? null : names.includes(overlay) ? overlay : names[0];
    chartsChanged([names, front], () => {
      stacked.ariaPressed = `${front == null}`;
      overlaid.ariaPressed = `${front != null}`;
      charts =
        front == null
          ? names.map((name, i) => stackedChart(model, name, i === names.length - 1))
          : [overlaidChart(model, names, front)];
      fill(body, ...charts.map((chart) => chart.element));
    });
    trends.follow(names, frame.range);
    const point = frame.hovered ?? frame.points.at(-1);
    setText(moment, trends.error?.message ?? (point ? when(model, point.t, point.seq) : ""));
    for (const chart of charts) chart.render(frame, trends.byName);
  }
  return { element, render };
}
