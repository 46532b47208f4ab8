// The timeline runs on sample order, so no timestamp can bend it. Times only label it.

import { count, median } from "../lib/format.js";
import { clock, dayOfMonth, isTime, monthOfYear } from "../lib/zone.js";
import { roundTicks } from "./marks.js";

/** @typedef {import("../lib/zone.js").Zone} Zone */
/** @typedef {{seq: number, t: number}} Timed */

const [DAY, MONTH] = [86400, 30 * 86400];
const UNITS = [
  ...[0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30],
  ...[1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720].map((minutes) => minutes * 60),
  ...[1, 2, 4, 7, 14].map((days) => days * DAY),
  ...[1, 2, 3, 6, 12, 24, 60, 120, 240, 600].map((months) => months * MONTH),
];
const LABEL_WIDTH = 72;
// A step this many times the usual one is a gap.
const GAP = 10;

/** The points whose time agrees with their neighbours', and the usual seconds per sample.
 * @param {Point[]} points */
function findTrusted(points) {
  const all = /** @type {Timed[]} */ (points.filter((point) => isTime(point.t)));
  /** @param {number} i */
  const pace = (i) => (all[i + 1].t - all[i].t) / (all[i + 1].seq - all[i].seq);
  const every = Math.ceil(all.length / 100);
  const paces = [];
  for (let i = 0; i + 1 < all.length; i += every) paces.push(pace(i));
  const step = median(paces);
  const last = all.length - 1;
  const timed = [];
  /** An end has only one neighbour to agree with. @param {number} i */
  const steady = (i) => last > 0 && pace(i) >= 0 && pace(i) <= GAP * step;
  if (steady(0)) timed.push(all[0]);
  for (let i = 1; i < last; i++) {
    if (all[i - 1].t <= all[i].t && all[i].t <= all[i + 1].t) timed.push(all[i]);
  }
  if (steady(last - 1)) timed.push(all[last]);
  return { timed, step };
}

/** Several panels ask about the same points. @type {WeakMap<Point[], ReturnType<typeof findTrusted>>} */
const found = new WeakMap();

/** @param {Point[]} points */
export function trusted(points) {
  const answer = found.get(points) ?? findTrusted(points);
  found.set(points, answer);
  return answer;
}

/** The start of the round stretch of time that holds `wall`. @param {number} wall @param {number} unit */
function floorTo(wall, unit) {
  if (unit < MONTH) return Math.floor(wall / unit) * unit;
  const date = new Date(wall * 1000);
  const months = date.getUTCFullYear() * 12 + date.getUTCMonth();
  return new Date(0).setUTCFullYear(0, months - (months % (unit / MONTH))) / 1000;
}

/** @param {number} wall @param {number} unit */
function label(wall, unit) {
  if (unit >= MONTH) return monthOfYear(wall);
  if (unit >= DAY || wall % DAY === 0) return dayOfMonth(wall);
  const tenths = unit < 1 ? `.${Math.round(wall * 10) % 10}` : "";
  return clock(wall, unit < 60) + tenths;
}

/** Ticks at round times, or at round sample numbers if the times do not advance.
 * @param {Point[]} points @param {Pair} range @param {number} width @param {Zone} zone */
export function timeAxis(points, range, width, zone) {
  const { timed, step } = trusted(points);
  const perLabel = ((range[1] - range[0]) * LABEL_WIDTH) / width;
  /** @type {Tick[]} */
  const ticks = [];
  /** @type {{at: number, seconds: number}[]} */
  const gaps = [];
  const unit = UNITS.find((size) => size >= perLabel * step * 1.1) ?? 600 * MONTH;
  for (let i = 1, before = NaN; step > 0 && i < timed.length; i++) {
    const a = timed[i - 1];
    const b = timed[i];
    const wall = zone.wall(b.t);
    const round = floorTo(wall, unit);
    const gap = b.t - a.t > GAP * step * (b.seq - a.seq);
    if (gap) gaps.push({ at: (a.seq + b.seq) / 2, seconds: b.t - a.t });
    const at = b.seq - Math.min(1, (wall - round) / (b.t - a.t || 1)) * (b.seq - a.seq);
    const room = at - (ticks.at(-1)?.at ?? -Infinity) >= perLabel * 0.8;
    if (round > before && !gap && room) ticks.push({ at, label: label(round, unit) });
    before = round;
  }
  if (ticks.length) return { ticks, gaps, timed };
  const numbered = roundTicks(range, width / LABEL_WIDTH / 1.3, 1);
  return { ticks: numbered.map(({ at }) => ({ at, label: `#${count(at)}` })), gaps, timed };
}
