// Scales, axes, lines and dots.

import { number } from "../lib/format.js";
import { palette } from "../lib/theme.js";

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {ReturnType<typeof linear>} Scale */
/** @typedef {string | CanvasGradient} Ink */

/** Maps `domain` onto `pixels`, and back with `invert`. @param {Pair} domain @param {Pair} pixels */
export function linear([low, high], [start, end]) {
  const slope = (end - start) / (high - low || 1);
  const scale = (/** @type {number} */ value) => start + (value - low) * slope;
  return Object.assign(scale, { invert: (/** @type {number} */ at) => low + (at - start) / slope });
}

/** A range with some room at each end. @param {Pair} range @returns {Pair} */
export function padded([low, high], share = 0.08) {
  const room = (high - low) * share || Math.abs(low) * 0.05 || 1;
  return [low - room, high + room];
}

/** At most about `most` round values in a range.
 * @param {Pair} range @param {number} most @returns {Tick[]} */
export function roundTicks([low, high], most, smallest = 0) {
  const rough = Math.max(smallest, (high - low) / Math.max(1, most));
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * ([1, 2, 5].find((size) => size * power >= rough * 0.8) ?? 10);
  const first = Math.ceil(low / step);
  const length = Math.min(50, Math.floor(high / step) - first + 1) || 0;
  return Array.from({ length }, (_, i) => (first + i) * step).map((at) => ({
    at,
    label: number(at, step),
  }));
}

/** @param {Context} context @param {string} words @param {number} x @param {number} y
 * @param {CanvasTextAlign} align */
export function text(context, words, x, y, align, colour = palette.muted, most = 2000) {
  context.textAlign = align;
  context.textBaseline = "middle";
  context.fillStyle = colour;
  context.fillText(words, x, y, most);
}

/** @param {Context} context @param {Ink} colour @param {number} width
 * @param {number} [alpha] @param {number[]} [dash] */
export function stroke(context, colour, width, alpha = 1, dash) {
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.globalAlpha = alpha;
  if (dash) context.setLineDash(dash);
  context.stroke();
  if (dash) context.setLineDash([]);
  context.globalAlpha = 1;
}

/** @param {Context} context @param {Ink} colour */
export function paint(context, colour, alpha = 1) {
  context.fillStyle = colour;
  context.globalAlpha = alpha;
  context.fill();
  context.globalAlpha = 1;
}

/** @param {Context} context @param {number} x0 @param {number} y0 @param {number} x1 @param {number} y1 */
export function segment(context, x0, y0, x1, y1) {
  context.moveTo(x0, y0);
  context.lineTo(x1, y1);
}

/** @param {Context} context @param {number} x @param {number} y @param {number} radius */
export function circle(context, x, y, radius) {
  context.moveTo(x + radius, y);
  context.arc(x, y, radius, 0, 2 * Math.PI);
}

/** @param {Context} context @param {Area} area @param {() => void} draw */
export function clipped(context, { left, top, right, bottom }, draw) {
  context.save();
  context.beginPath();
  context.rect(left, top, right - left, bottom - top);
  context.clip();
  draw();
  context.restore();
}

/** Begin a path through values, broken where one is missing.
 * @param {Context} context @param {number[]} xs pixels @param {(Maybe | undefined)[]} values
 * @param {Scale} y */
export function trace(context, xs, values, y) {
  context.beginPath();
  for (let i = 0, joined = false; i < values.length; i++) {
    const value = values[i];
    // A line of no length still shows a lone value, as a dot.
    if (value != null && !joined) context.moveTo(xs[i] - 0.01, y(value));
    if (value != null) context.lineTo(xs[i], y(value));
    joined = value != null;
  }
}

/** Begin a path around the space between two lines.
 * @param {Context} context @param {number[]} xs @param {Maybe[]} lows @param {Maybe[]} highs
 * @param {Scale} y */
export function band(context, xs, lows, highs, y) {
  context.beginPath();
  for (let start = 0, end = 0; start < xs.length; start = ++end) {
    while (lows[end] != null && highs[end] != null) end++;
    if (end === start) continue;
    context.moveTo(xs[start], y(lows[start] ?? 0));
    for (let i = start; i < end; i++) context.lineTo(xs[i], y(highs[i] ?? 0));
    for (let i = end - 1; i >= start; i--) context.lineTo(xs[i], y(lows[i] ?? 0));
  }
}

/** @param {Context} context @param {Area} area @param {Scale} y @param {Tick[]} ticks */
export function yAxis(context, area, y, ticks) {
  context.beginPath();
  for (const { at, label } of ticks) {
    const level = Math.round(y(at)) + 0.5;
    segment(context, area.left, level, area.right, level);
    text(context, label, area.left - 7, level, "right", palette.muted, area.left - 8);
  }
  stroke(context, palette.grid, 1);
}

/** Labels are drawn only if there is room below the area.
 * @param {Context} context @param {Area} area @param {Scale} x @param {Tick[]} ticks */
export function xAxis(context, area, x, ticks, labelled = true) {
  context.beginPath();
  for (const { at, label } of ticks) {
    const place = Math.round(x(at)) + 0.5;
    segment(context, place, area.top, place, area.bottom);
    if (!labelled) continue;
    const centre = Math.min(place, area.right + 6 - label.length * 3);
    text(context, label, centre, area.bottom + 12, "center");
  }
  stroke(context, palette.grid, 1);
}

/** The mark for one sample that matters: the newest, or the one under the pointer.
 * @param {Context} context @param {Pair} at @param {string} colour */
export function marker(context, [x, y], colour) {
  context.beginPath();
  circle(context, x, y, 11);
  paint(context, colour, 0.2);
  context.beginPath();
  circle(context, x, y, 5);
  paint(context, colour);
  stroke(context, palette.card, 2);
}

/** @param {Context} context @param {Area} area */
export function selectionBox(context, { left, top, right, bottom }) {
  context.beginPath();
  context.rect(left, top, right - left, bottom - top);
  paint(context, palette.accent, 0.1);
  stroke(context, palette.accent, 1, 0.9);
}
