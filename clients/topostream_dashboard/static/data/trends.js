// The readings of the channels in Trends, and the band that each is expected to stay in.

import { onChange } from "../lib/dom.js";

/** @typedef {import("./model.js").Model} Model */
/**
 * @typedef {object} Trend one value for each bucket of samples
 * @property {number[]} seq the bucket's middle
 * @property {Maybe[]} min
 * @property {Maybe[]} max
 * @property {Maybe[]} expected
 * @property {Maybe[]} low the band's edges
 * @property {Maybe[]} high
 */

export const MOST_TRENDS = 8;
const BUCKETS = 800;
// The band leaves out this share of the healthy readings on each side.
const OUTSIDE = 0.01;
const LEAST_HEALTHY = 20;

/** The chosen channels that the stream has. @param {Model} model */
export const trendNames = ({ view, stream }) =>
  view.trends.filter((name) => stream.channels.includes(name)).slice(0, MOST_TRENDS);

/** Those that bear on a channel. A standing one spoils only the channels it names.
 * @param {Incident[]} incidents @param {string} name @param {Pair} range */
const spoiling = (incidents, name, [from, to]) =>
  incidents.filter(
    ({ id, end_seq, standing, channels }) =>
      id <= to &&
      (end_seq ?? Infinity) >= from &&
      (!standing || channels.some((blame) => blame.name === name)),
  );

/** How far under and over the expected value the readings go outside these incidents.
 * @param {Readings} readings @param {string} name @param {Incident[]} incidents
 * @returns {Pair | null} null if too few are healthy */
function usualErrors({ seq, last_seq, channels }, name, incidents) {
  const { min = [], max = [], expected = [] } = channels.find((each) => each.name === name) ?? {};
  /** @type {number[]} */
  const under = [];
  /** @type {number[]} */
  const over = [];
  expected.forEach((value, i) => {
    if (value == null || min[i] == null || max[i] == null) return;
    if (incidents.some(({ id, end_seq }) => id <= last_seq[i] && (end_seq ?? Infinity) >= seq[i]))
      return;
    under.push(min[i] - value);
    over.push(max[i] - value);
  });
  if (under.length < LEAST_HEALTHY) return null;
  const outside = Math.floor(OUTSIDE * under.length);
  return [
    Float64Array.from(under).sort()[outside],
    Float64Array.from(over).sort()[over.length - 1 - outside],
  ];
}

export class Trends {
  /** @type {Map<string, Trend>} */
  byName = new Map();
  /** Errors from before an incident that fills the view. @type {Map<string, Pair | null>} */
  #earlier = new Map();
  #rangeChanged = onChange();
  #model;
  #job;

  /** @param {Model} model */
  constructor(model) {
    this.#model = model;
    this.#job = model.job(() => this.#load(), 250);
  }

  get error() {
    return this.#job.error;
  }

  /** Load whatever is now on show. @param {string[]} names @param {Pair} range */
  follow(names, [from, to]) {
    // A long live range is read again only once it has moved by a bucket or two.
    const grain = 2 ** Math.max(0, Math.floor(Math.log2((to - from) / (BUCKETS / 2))));
    const { loads, incidents } = this.#model.history;
    const key = [names, Math.floor(from / grain), Math.floor(to / grain), loads, incidents.length];
    this.#rangeChanged(key, () => this.#job.request());
  }

  async #load() {
    const { source, history } = this.#model;
    const names = trendNames(this.#model);
    const { range } = history;
    if (!names.length || range[1] < range[0]) return;
    const readings = await source.readings(range, BUCKETS, names);
    const seq = readings.seq.map((first, i) => (first + readings.last_seq[i]) / 2);
    const byName = new Map();
    for (const { name, min, max, expected } of readings.channels) {
      const incidents = spoiling(history.incidents, name, range);
      const errors =
        usualErrors(readings, name, incidents) ?? (await this.#before(name, incidents, range));
      const [low, high] = [0, 1].map((side) =>
        expected.map((value) => (value == null || !errors ? null : value + errors[side])),
      );
      byName.set(name, { seq, min, max, expected, low, high });
    }
    this.byName = byName;
  }

  /** The usual errors from before these incidents, in buckets of about the size on show.
   * @param {string} name @param {Incident[]} incidents @param {Pair} range */
  async #before(name, incidents, [from, to]) {
    if (!incidents.length) return null;
    const { source, history } = this.#model;
    const end = Math.min(...incidents.map(({ id }) => id)) - 1;
    const length = 2 ** Math.ceil(Math.log2(Math.max(BUCKETS / 2, to - from)));
    const key = JSON.stringify([name, end, length]);
    if (!this.#earlier.has(key)) {
      /** @type {Pair} */
      const range = [Math.max(1, end - length), end];
      const readings = await source.readings(range, BUCKETS, [name]);
      if (this.#earlier.size > 100) this.#earlier.clear();
      this.#earlier.set(key, usualErrors(readings, name, spoiling(history.incidents, name, range)));
    }
    return this.#earlier.get(key);
  }
}
