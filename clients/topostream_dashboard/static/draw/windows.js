// The layers of the residual map: the uncertainty surface, and a disc for each window.

import { clamp, extent, median } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { colours, stepOf } from "./colours.js";
import { circle, paint, stroke, text } from "./marks.js";

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {import("../views/mapbox.js").Scales} Scales */
/** A window where it is drawn, in pixels.
 * @typedef {{window: MapWindow, x: number, y: number, radius: number}} Bubble */

/** About one usual window in a thousand has a surprise above this. */
export const STRANGE = 3;
// The surface is drawn as the regions that hold these shares of it.
const REGIONS = [0.99, 0.9, 0.7, 0.4];
const FINER = 8;

/** @param {number} surprise */
export const radiusOf = (surprise) => clamp(2.2 + 3 * Math.log1p(surprise), 2.2, 16);

/** The scale's middle is where strange begins. @param {number} surprise */
const colourOf = (surprise) => colours("score")[stepOf(surprise / (surprise + STRANGE))];

/** The density at the edge of each of `REGIONS`. @param {number[][]} density */
function levels(density) {
  const cells = Float64Array.from(density.flat()).sort().reverse();
  const total = cells.reduce((a, b) => a + b);
  return REGIONS.map((share) => {
    let held = 0;
    return cells.find((cell) => (held += cell) >= share * total) ?? 0;
  });
}

/** An image of the surface, finer than its grid so that the regions have smooth edges.
 * @param {UncertaintySurface} surface */
function shaded({ density }) {
  const [width, height] = [density[0].length, density.length].map((n) => (n - 1) * FINER);
  // A bell curve is far nearer a straight line in its fourth root.
  const root = (/** @type {number} */ value) => value ** 0.25;
  const [edges, grid] = [levels(density).map(root), density.map((row) => row.map(root))];
  const image = new ImageData(width, height);
  for (let row = 0; row < height; row++) {
    const [i, up] = [Math.floor(row / FINER), ((row % FINER) + 0.5) / FINER];
    for (let column = 0; column < width; column++) {
      const j = Math.floor(column / FINER);
      const across = ((column % FINER) + 0.5) / FINER;
      const below = grid[i][j] + (grid[i][j + 1] - grid[i][j]) * across;
      const above = grid[i + 1][j] + (grid[i + 1][j + 1] - grid[i + 1][j]) * across;
      const value = below + (above - below) * up;
      let inside = 0;
      while (inside < edges.length && value > edges[inside]) inside++;
      image.data[4 * ((height - 1 - row) * width + column) + 3] = 22 * inside;
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = /** @type {Context} */ (canvas.getContext("2d"));
  context.putImageData(image, 0, 0);
  context.globalCompositeOperation = "source-in";
  context.fillStyle = palette.muted;
  context.fillRect(0, 0, width, height);
  return canvas;
}

/** @type {WeakMap<UncertaintySurface, {dark: boolean, image: HTMLCanvasElement}>} */
const images = new WeakMap();

/** @param {Context} context @param {UncertaintySurface} surface @param {Scales} scales */
export function drawSurface(context, surface, { x, y }) {
  let made = images.get(surface);
  if (made?.dark !== palette.dark)
    images.set(surface, (made = { dark: palette.dark, image: shaded(surface) }));
  const [[left, right], [top, bottom]] = [extent(surface.x.map(x)), extent(surface.y.map(y))];
  context.drawImage(made.image, left, top, right - left, bottom - top);
}

/** The largest first, so that none hides a smaller one.
 * @param {Context} context @param {Bubble[]} bubbles @param {number} alpha */
export function drawBubbles(context, bubbles, alpha) {
  for (const { window, x, y, radius } of bubbles.toSorted((a, b) => b.radius - a.radius)) {
    context.beginPath();
    circle(context, x, y, radius);
    paint(context, colourOf(window.surprise), 0.95 * alpha);
    stroke(context, palette.card, 0.8, alpha);
  }
}

/** Name the strangest channels, where there is room.
 * @param {Context} context @param {Bubble[]} bubbles @param {number} width of the canvas */
export function drawNames(context, bubbles, width) {
  const odd = bubbles.filter(({ window }) => window.surprise > STRANGE || bubbles.length <= 8);
  const middle = median(bubbles.map(({ x }) => x));
  /** @type {number[][]} */
  const taken = [];
  for (const { window, x, y, radius } of odd.toSorted((a, b) => b.radius - a.radius)) {
    const [name] = window.channels;
    const size = Math.min(context.measureText(name).width, 160);
    const [before, after] = [x - radius - 3 - size, x + radius + 3];
    const outward = x < middle && before > 0;
    const left = outward || after + size > width ? before : after;
    if (taken.some(([a, b, at]) => left < b && a < left + size && Math.abs(at - y) < 12)) continue;
    taken.push([left, left + size, y]);
    text(context, name, left, y, "left", palette.text, 160);
  }
}
