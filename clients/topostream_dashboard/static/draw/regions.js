// The outline of the part of a map that each mode takes up.

import { extent } from "../lib/format.js";

/** @typedef {{x: number, y: number, weight: number, mode: number}} Mark in the map's units */

const CELLS = 56;
// In cells: how far a mark reaches, and the empty rim that closes every outline.
const REACH = 4;
const RIM = REACH + 1;
// A mark of its mode's mean weight is 1 at its centre. A region is where they add up to this.
const LEVEL = 0.42;
// An island with a shorter outline, in cells, is left out unless its mode has no larger.
const SMALLEST = 26;

/** Closed curves along which `field` is 0, by marching squares.
 * @param {Float32Array} field @param {number} side @returns {Pair[][]} */
function contours(field, side) {
  /** From where a curve enters a square to where it leaves. An edge is 2 × its first corner, plus
   * 1 if it runs up. @type {Map<number, number>} */
  const next = new Map();
  for (let at = 0; at < side * (side - 1) - 1; at++) {
    const inside = field[at] > 0;
    const alike = field[at + 1] > 0 === inside && field[at + side] > 0 === inside;
    if (alike && field[at + side + 1] > 0 === inside) continue;
    const corners = [at, at + 1, at + side + 1, at + side].map((corner) => field[corner] > 0);
    const edges = [2 * at, 2 * (at + 1) + 1, 2 * (at + side), 2 * at + 1];
    for (let i = 0; i < 4; i++) {
      if (!corners[i] || corners[(i + 1) % 4]) continue;
      let end = i + 1;
      while (!corners[(end + 1) % 4]) end++;
      next.set(edges[i], edges[end % 4]);
    }
  }
  const loops = [];
  for (const start of next.keys()) {
    /** @type {Pair[]} */
    const loop = [];
    for (let edge = start, after; (after = next.get(edge)) != null; edge = after) {
      next.delete(edge);
      const [at, up] = [edge >> 1, edge & 1];
      const along = field[at] / (field[at] - field[at + (up ? side : 1)]);
      loop.push([(at % side) + (up ? 0 : along), Math.floor(at / side) + (up ? along : 0)]);
    }
    loops.push(loop);
  }
  return loops;
}

/** Each mode's outlines, in the map's units, the longest first. Regions do not overlap.
 * @param {Mark[]} marks @returns {Map<number, Pair[][]>} */
export function regions(marks) {
  const [[left, right], [bottom, top]] = [marks.map(({ x }) => x), marks.map(({ y }) => y)].map(
    (values) => extent(values),
  );
  const cell = Math.max(right - left, top - bottom) / CELLS || 1;
  const side = CELLS + 2 * RIM + 2;
  /** @type {Map<number, Float32Array>} */
  const fields = new Map();
  for (const mode of new Set(marks.map((mark) => mark.mode))) {
    const own = marks.filter((mark) => mark.mode === mode);
    const mean = own.reduce((sum, { weight }) => sum + weight, 0) / own.length;
    const field = new Float32Array(side * side);
    for (const { x, y, weight } of own) {
      const [cx, cy] = [(x - left) / cell + RIM, (y - bottom) / cell + RIM];
      const height = Math.min(weight / mean, 1.5) || Number(!mean);
      for (let row = Math.ceil(cy - REACH); row <= cy + REACH; row++) {
        for (let column = Math.ceil(cx - REACH); column <= cx + REACH; column++) {
          const squared = (column - cx) * (column - cx) + (row - cy) * (row - cy);
          const near = 1 - squared / (REACH * REACH);
          if (near > 0) field[row * side + column] += height * near * near;
        }
      }
    }
    fields.set(mode, field);
  }
  /** @type {Map<number, Pair[][]>} */
  const found = new Map();
  for (const [mode, own] of fields) {
    const lead = own.map((height) => height - LEVEL);
    for (const other of fields.values()) {
      for (let i = 0; other !== own && i < own.length; i++)
        lead[i] = Math.min(lead[i], own[i] - 1.2 * other[i] - 0.05);
    }
    const loops = contours(lead, side).sort((a, b) => b.length - a.length);
    /** @param {Pair} at @returns {Pair} */
    const inUnits = ([x, y]) => [left + (x - RIM) * cell, bottom + (y - RIM) * cell];
    const large = loops.filter((loop, i) => !i || loop.length >= SMALLEST);
    if (large.length)
      found.set(
        mode,
        large.map((loop) => loop.map(inUnits)),
      );
  }
  return found;
}

/** A smooth closed path near some outlines. @param {Pair[][]} loops in pixels */
export function smoothPath(loops) {
  const path = new Path2D();
  for (const loop of loops) {
    const corners = loop.filter((_, i) => loop.length < 12 || i % 2 === 0);
    corners.forEach(([x, y], i) => {
      const [before, after] = [corners.at(i - 1) ?? [x, y], corners[(i + 1) % corners.length]];
      if (!i) path.moveTo((x + before[0]) / 2, (y + before[1]) / 2);
      path.quadraticCurveTo(x, y, (x + after[0]) / 2, (y + after[1]) / 2);
    });
    path.closePath();
  }
  return path;
}
