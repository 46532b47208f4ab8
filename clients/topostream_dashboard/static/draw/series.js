// Several readings in one chart: the colours that tell them apart, and their lines.

import { palette } from "../lib/theme.js";
import { band, paint, stroke, trace } from "./marks.js";

// For the light theme and the dark. They differ in lightness too, and none is the alarm's colour.
const INKS = [
  ["#2563c9", "#c98500", "#0b8a72", "#b8449a", "#35a9dc", "#7a5230", "#7a9a1c", "#5b6577"],
  ["#6aa5fa", "#f0b840", "#3fcfb0", "#e98ad0", "#a5e3ff", "#c49a72", "#b5d65a", "#a7b0c0"],
];

/** @param {number} index */
export const ink = (index) => INKS[Number(palette.dark)][index % INKS[0].length];

/** Readings as a line, or where a bucket has many, as the space between their extremes.
 * @param {CanvasRenderingContext2D} context @param {number[]} xs
 * @param {{min: Maybe[], max: Maybe[]}} values @param {import("./marks.js").Scale} y
 * @param {string} colour */
export function drawReadings(context, xs, { min, max }, y, colour, width = 1.25, alpha = 1) {
  const exact = min.every((value, i) => value === max[i]);
  if (exact) trace(context, xs, min, y);
  else {
    band(context, xs, min, max, y);
    paint(context, colour, 0.45 * alpha);
  }
  stroke(context, colour, exact ? width : 0.7 * width, alpha);
}
