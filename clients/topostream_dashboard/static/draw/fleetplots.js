// The two pictures of a comparison: the map of machines, and one channel against another.

import { svg } from "../lib/dom.js";
import { extent } from "../lib/format.js";
import { roundTicks } from "./marks.js";

const [WIDTH, HEIGHT] = [400, 340];
const FRAME = { left: 52, top: 26, right: WIDTH - 12, bottom: HEIGHT - 40 };
// Labels are laid out before they can be measured, so this stands for a letter's width.
const LETTER = 6.6;
const MOST_DOTS = 1500;

/** @param {number} x @param {number} y @param {string} words @param {string} [kind] */
const text = (x, y, words, kind = "") =>
  svg("text", { x, y, class: kind }, document.createTextNode(words));

/** @param {string} label @param {Node[]} children */
const picture = (label, children) =>
  svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label }, ...children);

/** @param {string} words @param {number} most */
const shorten = (words, most) => (words.length > most ? `${words.slice(0, most - 1)}…` : words);

/** Without the start that all share, up to a separator: "simulated-pump-3" is "pump-3".
 * @param {string[]} names */
function shortNames(names) {
  const parts = names[0].split(/(?<=[._:-])/).slice(0, -2);
  while (!names.every((name) => name.startsWith(parts.join("")))) parts.pop();
  return names.map((name) => shorten(name.slice(parts.join("").length), 22));
}

/** @param {ComparedStream[]} streams oddest first @param {ComparedStream} chosen
 * @param {(name: string) => void} choose */
export function fleetMap(streams, chosen, choose) {
  // The normal range is the circle of radius 1, and is always in view.
  const [left, right] = extent([-1, 1, ...streams.map(({ x }) => x)]);
  const [bottom, top] = extent([-1, 1, ...streams.map(({ y }) => y)]);
  const scale = Math.min((WIDTH - 100) / (right - left), (HEIGHT - 50) / (top - bottom));
  const cx = (WIDTH - scale * (left + right)) / 2;
  const cy = (HEIGHT + scale * (bottom + top)) / 2;
  const names = shortNames(streams.map(({ name }) => name));
  const places = streams.map(({ x, y }) => [cx + scale * x, cy - scale * y]);
  const r = streams.length > 40 ? 3.5 : 6;
  const dots = streams.map((stream, i) => {
    const kind = `machine ${stream.odd ? "odd" : ""} ${stream === chosen ? "chosen" : ""}`;
    const title = svg("title", {}, document.createTextNode(stream.name));
    const dot = svg("circle", { cx: places[i][0], cy: places[i][1], r, class: kind }, title);
    dot.addEventListener("click", () => choose(stream.name));
    return dot;
  });
  // The chosen one is labelled first, then the oddest, for as long as there is room.
  const taken = places.map(([x, y]) => [x - r, y - r, x + r, y + r]);
  const order = new Set([streams.indexOf(chosen), ...[...streams.keys()].slice(0, 12)]);
  const labels = [...order].flatMap((i) => {
    const [[x, y], width] = [places[i], names[i].length * LETTER];
    const gap = r + (streams[i] === chosen ? 9 : 4);
    const sides = [
      [x + gap, y - 6],
      [x - gap - width, y - 6],
      [x - width / 2, y - gap - 12],
      [x - width / 2, y + gap],
    ].map(([left, top]) => [left, top, left + width, top + 12]);
    const inside = sides.filter(([left, , right]) => left > 0 && right < WIDTH);
    const free = inside.find((a) =>
      taken.every((b) => a[2] < b[0] || b[2] < a[0] || a[3] < b[1] || b[3] < a[1]),
    );
    const box = free ?? (streams[i] === chosen ? inside[0] : null);
    if (!box) return [];
    taken.push(box);
    const kind = `label ${streams[i] === chosen ? "chosen" : ""}`;
    return [text(box[0] + width / 2, box[1] + 10, names[i], kind)];
  });
  const odd = streams.filter((stream) => stream.odd).length;
  return picture(`A map of ${streams.length} machines, with ${odd} odd`, [
    svg("circle", { cx, cy, r: scale, class: "normal-zone" }),
    svg("path", { d: `M${cx - 5} ${cy}h10M${cx} ${cy - 5}v10`, class: "centre" }),
    ...dots.toReversed(),
    ...labels,
  ]);
}

/** @param {number[]} values @returns {Pair} */
function padded(values) {
  const [low, high] = extent(values);
  const margin = (high - low || Math.abs(high) || 1) * 0.04;
  return [low - margin, high + margin];
}

/** A channel's readings against those of its most telling input, or in order if it has none.
 * @param {ComparedStream[]} streams @param {ComparedStream} chosen @param {Difference} difference */
export function relationPlot(streams, chosen, { name, unit, given: [against] }) {
  /** @param {ComparedStream} stream @returns {Pair[]} */
  function pairs({ readings }) {
    const known = new Map(Object.entries(readings));
    return (known.get(name) ?? []).flatMap((y, i, all) => {
      const x = against == null ? (100 * i) / all.length : known.get(against)?.[i];
      return x == null || y == null ? [] : [[x, y]];
    });
  }
  const own = pairs(chosen);
  const every = streams.filter((stream) => stream !== chosen).flatMap(pairs);
  const others = every.filter((_, i) => i % Math.ceil(every.length / MOST_DOTS) === 0);
  const [xs, ys] = [0, 1].map((axis) => padded([...own, ...others].map((pair) => pair[axis])));
  const { left, top, right, bottom } = FRAME;
  const atX = (/** @type {number} */ x) => left + ((right - left) * (x - xs[0])) / (xs[1] - xs[0]);
  const atY = (/** @type {number} */ y) =>
    bottom - ((bottom - top) * (y - ys[0])) / (ys[1] - ys[0]);
  /** @param {Pair[]} points @param {string} kind */
  const dots = (points, kind) =>
    svg("path", { class: kind, d: points.map(([x, y]) => `M${atX(x)} ${atY(y)}h0`).join("") });
  const across = against ?? "Place in the time compared, %";
  return picture(`${name} against ${across}, for ${chosen.name} and the others`, [
    ...roundTicks(ys, 6).flatMap(({ at: y, label }) => [
      svg("path", { class: "grid", d: `M${left} ${atY(y)}H${right}` }),
      text(left - 6, atY(y) + 4, label, "end"),
    ]),
    ...roundTicks(xs, 5).map(({ at, label }) => text(atX(at), bottom + 15, label)),
    text(6, 13, shorten(name, 44) + (unit ? `, ${unit}` : ""), "title start"),
    text((left + right) / 2, HEIGHT - 6, shorten(across, 48), "title"),
    dots(others, "dots"),
    dots(own, `dots own ${chosen.odd ? "odd" : ""}`),
  ]);
}
