// Words on a map, put where they hide least.

import { clamp } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { paint, segment, stroke, text } from "./marks.js";

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {{x: number, y: number, width: number, height: number}} Box `x` and `y` are its centre */

const LINE = 13;
const PADDING = 5;

/** `words`, cut short if they are wider than `most`.
 * @param {Context} context @param {string} words @param {number} most */
export function fitted(context, words, most) {
  const letters = [...words];
  const share = most / context.measureText(words).width;
  return share >= 1 ? words : `${letters.slice(0, letters.length * share - 1).join("")}…`;
}

/** The room that some lines take. The first is bold. @param {Context} context @param {string[]} lines */
export function sizeOf(context, lines) {
  const widths = lines.map((line, i) => context.measureText(line).width * (i ? 1 : 1.12));
  return { width: Math.max(...widths) + 2 * PADDING, height: lines.length * LINE + PADDING };
}

/** @param {Box} a @param {Box} b */
const overlap = (a, b) =>
  Math.max(0, (a.width + b.width) / 2 + 2 - Math.abs(a.x - b.x)) *
  Math.max(0, (a.height + b.height) / 2 + 2 - Math.abs(a.y - b.y));

/** @param {Box} box @param {Pair} at */
export const contains = (box, [x, y]) =>
  Math.abs(x - box.x) <= box.width / 2 && Math.abs(y - box.y) <= box.height / 2;

/** The best of some places for a label: in the area, clear of other labels, over the fewest marks.
 * @param {{width: number, height: number}} size @param {Pair[]} places the better first
 * @param {Area} area @param {Box[]} taken @param {{x: number, y: number}[]} marks @returns {Box} */
export function placed({ width, height }, places, area, taken, marks) {
  const tried = places.map(([x, y], rank) => {
    const box = {
      x: clamp(x, area.left + width / 2, area.right - width / 2),
      y: clamp(y, area.top + height / 2, area.bottom - height / 2),
      width,
      height,
    };
    const hidden = marks.reduce((sum, mark) => sum + Number(contains(box, [mark.x, mark.y])), 0);
    const crossed = taken.reduce((sum, other) => sum + overlap(box, other), 0);
    return { box, cost: crossed + hidden + 0.3 * rank };
  });
  return tried.reduce((best, each) => (each.cost < best.cost ? each : best)).box;
}

/** @param {Context} context @param {Box} box @param {string[]} lines @param {string} colour */
export function drawLabel(context, { x, y, width, height }, lines, colour) {
  context.beginPath();
  context.roundRect(x - width / 2, y - height / 2, width, height, 5);
  paint(context, palette.card, 0.7);
  const first = y - ((lines.length - 1) * LINE) / 2 + 0.5;
  lines.slice(1).forEach((line, i) => text(context, line, x, first + (i + 1) * LINE, "center"));
  context.font = `600 ${palette.font}`;
  text(context, lines[0], x, first, "center", colour, width - PADDING);
  context.font = palette.font;
}

/** A channel's name beside an arrow that points the way it rises.
 * @param {Context} context @param {Box} box @param {string} name @param {Pair} way on the canvas */
export function drawDirection(context, { x, y, width, height }, name, [dx, dy]) {
  context.beginPath();
  context.roundRect(x - width / 2, y - height / 2, width, height, 5);
  paint(context, palette.card, 0.75);
  const side = dx < -0.2 ? -1 : 1;
  const cx = x + side * (width / 2 - 9);
  const [tipX, tipY] = [cx + 6 * dx, y + 6 * dy];
  context.beginPath();
  segment(context, cx - 6 * dx, y - 6 * dy, tipX, tipY);
  for (const turn of [-3, 3])
    segment(context, tipX, tipY, tipX - 4 * dx + turn * dy, tipY - 4 * dy - turn * dx);
  stroke(context, palette.muted, 1.25);
  text(context, name, x - side * 8, y + 0.5, "center");
}
