// Words on a map, put where they hide least.

import { clamp } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { paint, segment, stroke, text } from "./marks.js";

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {{x: number, y: number, width: number, height: number}} Box `x` and `y` are its centre */

const LINE = 13;
const PADDING = 5;
const MOST_WIDTHS = 500;

/** Measuring is slow, and a map has the same few labels for hours. @type {Map<string, number>} */
const widths = new Map();

/** In the usual font. @param {Context} context @param {string} words */
function widthOf(context, words) {
  let width = widths.get(words);
  if (width != null) return width;
  if (widths.size >= MOST_WIDTHS) widths.clear();
  // A canvas that has not been drawn on yet has another font.
  context.font = palette.font;
  widths.set(words, (width = context.measureText(words).width));
  return width;
}

/** `words`, cut short if they are wider than `most`.
 * @param {Context} context @param {string} words @param {number} most */
export function fitted(context, words, most) {
  const letters = [...words];
  const share = most / widthOf(context, words);
  return share >= 1 ? words : `${letters.slice(0, letters.length * share - 1).join("")}…`;
}

/** The room that some lines take. The first is bold. @param {Context} context @param {string[]} lines */
export function sizeOf(context, lines) {
  const each = lines.map((line, i) => widthOf(context, line) * (i ? 1 : 1.12));
  return { width: Math.max(...each) + 2 * PADDING, height: lines.length * LINE + PADDING };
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
    let hidden = 0;
    for (const mark of marks) {
      if (Math.abs(mark.x - box.x) <= width / 2 && Math.abs(mark.y - box.y) <= height / 2) hidden++;
    }
    const crossed = taken.reduce((sum, other) => sum + overlap(box, other), 0);
    return { box, cost: crossed + hidden + 0.3 * rank };
  });
  return tried.reduce((best, each) => (each.cost < best.cost ? each : best)).box;
}

/** All at once, since changing the font is slow.
 * @param {Context} context @param {{box: Box, lines: string[], colour: string}[]} labels */
export function drawLabels(context, labels) {
  if (!labels.length) return;
  /** @param {Box} box @param {string[]} lines */
  const top = (box, lines) => box.y - ((lines.length - 1) * LINE) / 2 + 0.5;
  for (const { box, lines } of labels) {
    const { x, y, width, height } = box;
    context.beginPath();
    context.roundRect(x - width / 2, y - height / 2, width, height, 5);
    paint(context, palette.card, 0.7);
    for (let i = 1; i < lines.length; i++)
      text(context, lines[i], x, top(box, lines) + i * LINE, "center");
  }
  context.font = `600 ${palette.font}`;
  for (const { box, lines, colour } of labels)
    text(context, lines[0], box.x, top(box, lines), "center", colour, box.width - PADDING);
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
