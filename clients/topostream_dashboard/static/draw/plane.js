// The layers of a map on a plane: edges, nodes, samples and the trail.

import { clamp, median } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { colours, stepOf } from "./colours.js";
import { circle, marker, paint, segment, stroke } from "./marks.js";

/** @typedef {CanvasRenderingContext2D} Context */
/** @typedef {import("../views/colouring.js").Colouring} Colouring */
/** A sample where it is drawn, in pixels. @typedef {{point: Point, x: number, y: number}} Dot */
/** @typedef {{node: MapNode, x: number, y: number, radius: number, visits: Point[]}} Disc */

const TRAIL = 30;
const EDGES = 3;
// An edge this many times as long as the usual one is not drawn.
const LONG = 3;
// A thinned trajectory's average is taken over so many stretches.
const STRETCHES = 20;
// Samples further apart than this are not joined: the path between them is not known.
const JOINED = 6;

/** Draw in one path per colour, which is many times faster than one per item.
 * @template T @param {Context} context @param {T[]} items @param {(item: T) => Maybe} share
 * @param {(item: T) => void} add @param {(step: number) => void} finish */
function byColour(context, items, share, add, finish) {
  /** @type {T[][]} */
  const groups = [];
  for (const item of items) {
    const at = share(item);
    if (at != null) (groups[stepOf(at)] ??= []).push(item);
  }
  groups.forEach((group, step) => {
    context.beginPath();
    group.forEach(add);
    finish(step);
  });
}

/** The edges worth drawing: each node's shortest, and those among the few shortest of both ends.
 * The rest would hide the map. A node shows all of its own when it is pointed at.
 * @param {MapView} view */
export function backbone({ nodes, edges }) {
  /** @param {MapView["edges"][number]} edge */
  const length = ({ source, target }) =>
    Math.hypot(nodes[source].x - nodes[target].x, nodes[source].y - nodes[target].y);
  const shorter = nodes.map(() => 0);
  const kept = edges
    .filter(({ tear }) => !tear)
    .map((edge) => ({ edge, size: length(edge) }))
    .sort((a, b) => a.size - b.size)
    .filter(({ edge: { source, target } }) => {
      const ranks = [shorter[source]++, shorter[target]++];
      return Math.min(...ranks) === 0 || Math.max(...ranks) < EDGES;
    });
  const longest = LONG * median(kept.map(({ size }) => size));
  return kept.filter(({ size }) => size <= longest).map(({ edge }) => edge);
}

/** Tears are dotted. @param {Context} context @param {MapView["edges"]} edges @param {Disc[]} discs
 * @param {string} colour @param {number} alpha */
export function drawEdges(context, edges, discs, colour, alpha) {
  for (const torn of [false, true]) {
    context.beginPath();
    for (const { source, target, tear } of edges) {
      if (tear !== torn) continue;
      segment(context, discs[source].x, discs[source].y, discs[target].x, discs[target].y);
    }
    stroke(context, colour, 0.9, alpha, torn ? [1.5, 4] : undefined);
  }
}

/** A node with no colour is drawn hollow, and smaller.
 * @param {Context} context @param {Disc[]} discs @param {Colouring} colouring @param {number} alpha */
export function drawNodes(context, discs, { scale, ofNode }, alpha) {
  const shaded = discs.map((disc) => ({ disc, share: ofNode(disc.node, disc.visits) }));
  context.beginPath();
  for (const { disc, share } of shaded)
    if (share == null) circle(context, disc.x, disc.y, 0.7 * disc.radius);
  paint(context, palette.card, alpha);
  stroke(context, palette.faint, 1, alpha);
  byColour(
    context,
    shaded,
    ({ share }) => share,
    ({ disc }) => circle(context, disc.x, disc.y, disc.radius),
    (step) => {
      paint(context, colours(scale)[step], 0.92 * alpha);
      stroke(context, palette.card, 0.6, alpha);
    },
  );
}

/** @param {Context} context @param {Dot[]} dots @param {Colouring} colouring
 * @param {number} radius @param {number} alpha */
export function drawDots(context, dots, { scale, ofPoint }, radius, alpha) {
  // At this size a square looks round, and costs far less.
  const add = (/** @type {Dot} */ { x, y }) =>
    radius < 1.6
      ? context.rect(x - radius, y - radius, 2 * radius, 2 * radius)
      : circle(context, x, y, radius);
  byColour(
    context,
    dots,
    ({ point }) => ofPoint(point),
    add,
    (step) => paint(context, colours(scale)[step], alpha),
  );
}

/** @param {Context} context @param {Dot[]} dots @param {string} colour @param {number} radius */
export function drawMarked(context, dots, colour, radius, alpha = 1) {
  if (!dots.length) return;
  context.beginPath();
  for (const { x, y } of dots) circle(context, x, y, radius);
  stroke(context, palette.card, 1.2, alpha);
  paint(context, colour, alpha);
}

/** @param {Context} context @param {Dot[]} dots */
export function drawSelected(context, dots) {
  if (!dots.length) return;
  const [usual, outliers] = [false, true].map((odd) =>
    dots.filter(({ point }) => !!point.outlier === odd),
  );
  // A large selection is drawn finer, or it would blot out the map.
  const scale = clamp(14 / Math.sqrt(dots.length), 0.5, 1);
  drawMarked(context, usual, palette.accent, 2.2 * scale);
  drawMarked(context, outliers, palette.alarm, 2.6 * scale);
}

/** @param {Dot[]} dots @param {number} i */
const follows = (dots, i) => i > 0 && dots[i].point.seq - dots[i - 1].point.seq <= JOINED;

/** The first of the samples before `last` that a line of `ink` pixels can join.
 * @param {Dot[]} dots @param {number} last @param {number} ink */
function reached(dots, last, ink) {
  let first = last;
  for (let used = 0; follows(dots, first); first--) {
    used += Math.hypot(dots[first].x - dots[first - 1].x, dots[first].y - dots[first - 1].y);
    if (used > ink) break;
  }
  return first;
}

/** Add the curve that rounds the corner at sample `i`, on a line from `first` to `last`.
 * @param {Context} context @param {Dot[]} dots @param {number} i @param {number} first @param {number} last */
function corner(context, dots, i, first, last) {
  const [before, { x, y }, after] = [
    dots[Math.max(i - 1, first)],
    dots[i],
    dots[Math.min(i + 1, last)],
  ];
  context.moveTo((before.x + x) / 2, (before.y + y) / 2);
  context.quadraticCurveTo(x, y, (x + after.x) / 2, (y + after.y) / 2);
}

/** Whether too few samples follow one another for a line through them. @param {Dot[]} dots */
export const isThinned = (dots) =>
  dots.length > 4 * STRETCHES &&
  dots[dots.length - 1].point.seq - dots[0].point.seq > (JOINED / 2) * dots.length;

/** For a thinned trajectory: faint dots, and a line through their averages over time.
 * @param {Context} context @param {Dot[]} dots @param {Colouring} colouring @param {number} alpha */
export function drawCourse(context, dots, colouring, alpha) {
  drawDots(context, dots, colouring, 1.1, 0.45 * alpha);
  const size = dots.length / STRETCHES;
  const means = Array.from({ length: STRETCHES }, (_, i) => {
    const some = dots.slice(i * size, (i + 1) * size);
    const [x, y] = [median(some.map(({ x }) => x)), median(some.map(({ y }) => y))];
    return { point: some[some.length >> 1].point, x, y };
  });
  const add = (/** @type {number} */ i) => corner(context, means, i, 0, STRETCHES - 1);
  context.beginPath();
  means.forEach((_, i) => add(i));
  stroke(context, palette.card, 5.5, alpha);
  stroke(context, palette.muted, 3.5, alpha);
  byColour(
    context,
    [...means.keys()],
    (i) => colouring.ofPoint(means[i].point),
    add,
    (step) => stroke(context, colours(colouring.scale)[step], 2.5, alpha),
  );
}

/** Every sample as a dot, and a line through those up to `last`, for as long as it has `ink`.
 * So a smooth routine shows many loops, and a restless one only its latest.
 * @param {Context} context @param {Dot[]} dots @param {Colouring} colouring @param {number} alpha
 * @param {number} last @param {number} ink in pixels */
export function drawPath(context, dots, colouring, alpha, last, ink) {
  const first = reached(dots, last, ink);
  const joined = Array.from({ length: first < last ? last - first + 1 : 0 }, (_, i) => first + i);
  const apart = dots.filter((_, i) => i < first || i > last || first === last);
  drawDots(context, apart, colouring, 1.25, 0.6 * alpha);
  byColour(
    context,
    joined,
    (i) => colouring.ofPoint(dots[i].point),
    (i) => corner(context, dots, i, first, last),
    (step) => stroke(context, colours(colouring.scale)[step], 1.3, 0.9 * alpha),
  );
}

/** The latest samples, fading with age, and the last one.
 * @param {Context} context @param {Dot[]} dots @param {number} ink the longest trail, in pixels */
export function drawTrail(context, dots, ink) {
  const last = dots.length - 1;
  if (last < 0) return;
  const first = Math.max(reached(dots, last, ink), last - TRAIL);
  for (let i = first; i <= last && first < last; i++) {
    const left = (i - first + 1) / (last - first + 1);
    context.beginPath();
    corner(context, dots, i, first, last);
    stroke(context, palette.text, 0.6 + 0.8 * left, 0.7 * left ** 2);
  }
  const { x, y, point } = dots[last];
  marker(context, [x, y], point.outlier ? palette.alarm : palette.text);
}

/** @param {Context} context @param {{x: number, y: number}} at @param {number} radius */
export function drawRing(context, { x, y }, radius) {
  context.beginPath();
  circle(context, x, y, radius);
  stroke(context, palette.card, 4);
  stroke(context, palette.text, 1.5);
}
