// The charts of Trends: a row for each channel, or all of them in one.

import {
  band,
  circle,
  clipped,
  linear,
  padded,
  paint,
  roundTicks,
  stroke,
  text,
  trace,
  xAxis,
  yAxis,
} from "../draw/marks.js";
import { drawReadings, ink } from "../draw/series.js";
import { button, el, iconButton, onChange, setText } from "../lib/dom.js";
import { count, extent } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { Track } from "./track.js";
import { reading, readingPair } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {import("../data/trends.js").Trend} Trend */
/** @typedef {import("../draw/marks.js").Scale} Scale */
/** @typedef {{element: HTMLElement, render(frame: Frame, trends: Map<string, Trend>): void}} Chart */

/** The sample that the cursor is on, or else the last on show. @param {Frame} frame */
const atCursor = ({ hovered, points }) => hovered ?? points.at(-1);

/** @param {Trend | undefined} trend @param {number} seq */
function expectedAt(trend, seq) {
  if (!trend) return null;
  const after = trend.seq.findIndex((middle) => middle >= seq);
  if (after < 0) return trend.expected.at(-1) ?? null;
  return trend.expected[after - Number(seq - trend.seq[after - 1] < trend.seq[after] - seq)];
}

/** @param {Trend[]} trends */
const rangeOf = (trends) =>
  padded(extent(...trends.flatMap(({ min, max, low, high }) => [min, max, low, high])));

/** @param {CanvasRenderingContext2D} context @param {number[]} xs @param {Trend} trend
 * @param {Scale} y @param {string} colour */
function drawExpected(context, xs, { low, high, expected }, y, colour) {
  band(context, xs, low, high, y);
  paint(context, colour, 0.2);
  if (low.some((value) => value != null)) return;
  // Too little is healthy for a band.
  trace(context, xs, expected, y);
  stroke(context, colour, 1, 0.8, [3, 3]);
}

/** @param {CanvasRenderingContext2D} context @param {Frame} frame @param {string} name
 * @param {Scale} x @param {Scale} y @param {string} colour */
function drawCursor(context, { hovered }, name, x, y, colour) {
  const value = hovered?.values?.[name];
  if (!hovered || value == null) return;
  context.beginPath();
  circle(context, x(hovered.seq), y(value), 3.5);
  paint(context, colour);
  stroke(context, palette.card, 1.5);
}

/** @param {Model} model @param {string} name */
function removeButton(model, name) {
  const remove = () => {
    model.set({ trends: model.view.trends.filter((each) => each !== name) });
    // The button is about to go, and the keyboard must not be left nowhere.
    const next = model.view.trends.length ? "Channels…" : "Trends";
    document.querySelector(`button[data-key="${next}"]`)?.closest("button")?.focus();
  };
  const element = iconButton("close", `Remove ${name}`, remove);
  element.classList.add("bare");
  return element;
}

/** @param {Model} model @param {string} name @param {boolean} last it carries the times
 * @returns {Chart} */
export function stackedChart(model, name, last) {
  const track = new Track(model, last ? "readings trend last" : "readings trend", name);
  const value = el("output", { "aria-live": "off" });
  const wanted = el("span", "muted expected");
  const title = el("b", { title: name }, name);
  const head = el("div", "track-head", title, value, wanted, removeButton(model, name));

  /** @type {Chart["render"]} */
  function render(frame, trends) {
    const trend = trends.get(name);
    const point = atCursor(frame);
    const expected = point ? expectedAt(trend, point.seq) : null;
    const [saw, should] = readingPair(model, name, point?.values?.[name] ?? null, expected);
    setText(value, saw);
    setText(wanted, expected == null ? "" : `expected ${should}`);
    const banded = trend?.low.some((edge) => edge != null) ? ", with its expected band" : "";
    const label = `Trend of ${name}: ${count(trend?.seq.length ?? 0, "reading")}${banded}`;
    const { context, area, x, ticks } = track.begin(frame, label, 5, last ? 22 : 5);
    xAxis(context, area, x, ticks, last);
    if (!trend) return;
    if (trend.min.every((each) => each == null))
      return text(context, "No readings here", (area.left + area.right) / 2, 36, "center");
    const range = rangeOf([trend]);
    const y = linear(range, [area.bottom, area.top]);
    yAxis(context, area, y, roundTicks(range, 3.6));
    const xs = trend.seq.map(x);
    clipped(context, area, () => {
      track.shade(frame, area);
      drawExpected(context, xs, trend, y, palette.muted);
      drawReadings(context, xs, trend, y, palette.accent);
      track.highlight(frame, area);
    });
    drawCursor(context, frame, name, x, y, palette.accent);
  }
  return { element: el("div", "", head, track.surface.element), render };
}

/** Channels with one unit share a scale. The axis and the band are those of the channel in front.
 * @param {Model} model @param {string[]} names @param {string} front @returns {Chart} */
export function overlaidChart(model, names, front) {
  const track = new Track(model, "readings trend overlaid", front);
  const entries = names.map((name) => {
    const mark = el("i");
    const value = el("output", { "aria-live": "off" });
    const choose = button("", () => model.set({ overlay: name }), "entry");
    choose.append(mark, el("span", "", name), value);
    choose.title = `Show the axis and the expected band of ${name}`;
    choose.dataset.key = `trend ${name}`;
    choose.ariaPressed = `${name === front}`;
    return { mark, value, element: el("li", "", choose, removeButton(model, name)) };
  });
  const legend = el("ul", "trend-legend", ...entries.map(({ element }) => element));
  const themeChanged = onChange();
  /** @param {string} name */
  const scaleOf = (name) => model.info(name).unit || `\n${name}`;

  /** @type {Chart["render"]} */
  function render(frame, trends) {
    themeChanged(palette.dark, () => entries.forEach(({ mark }, i) => (mark.style.color = ink(i))));
    const values = atCursor(frame)?.values;
    names.forEach((name, i) => setText(entries[i].value, reading(model, name, values?.[name])));
    const drawn = names.flatMap((name, i) => {
      const trend = trends.get(name);
      return trend?.min.some((each) => each != null) ? { name, trend, colour: ink(i) } : [];
    });
    const label = `Trends of ${count(drawn.length, "channel")}, on the axis of ${front}`;
    const { context, area, x, ticks } = track.begin(frame, label, 18, 22);
    xAxis(context, area, x, ticks);
    drawn.sort((a, b) => Number(a.name === front) - Number(b.name === front));
    const lines = drawn.map((line) => {
      const sharing = drawn.filter(({ name }) => scaleOf(name) === scaleOf(line.name));
      const range = rangeOf(sharing.map(({ trend }) => trend));
      const y = linear(range, [area.bottom, area.top]);
      if (line.name === front) {
        yAxis(context, area, y, roundTicks(range, 5));
        const { unit } = model.info(front);
        const title = sharing.length > 1 ? unit : [front, unit].filter(Boolean).join(", ");
        const colour = sharing.length > 1 ? palette.muted : line.colour;
        text(context, title, 14, 7, "left", colour, area.right - 14);
      }
      return { ...line, y, xs: line.trend.seq.map(x) };
    });
    clipped(context, area, () => {
      track.shade(frame, area);
      for (const { name, trend, colour, y, xs } of lines) {
        if (name === front) drawExpected(context, xs, trend, y, colour);
        drawReadings(context, xs, trend, y, colour, 1.25, name === front ? 1 : 0.7);
      }
      track.highlight(frame, area);
    });
    for (const { name, y, colour } of lines) drawCursor(context, frame, name, x, y, colour);
  }
  return { element: el("div", "", legend, track.surface.element), render };
}
