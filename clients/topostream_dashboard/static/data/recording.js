// A finished recording, read from the columns that topostream_dashboard.report wrote.

import { extent } from "../lib/format.js";

/**
 * @typedef {object} Recording one row per bucket of samples: its highest-scoring one
 * @property {Stream} stream
 * @property {Source["totals"]} totals
 * @property {Incident[]} incidents
 * @property {MapView[]} maps
 * @property {number[]} first_seq
 * @property {number[]} seq
 * @property {Maybe[]} t
 * @property {Maybe[]} score
 * @property {boolean[]} outlier
 * @property {(Downtime | null)[]} downtime
 * @property {number[]} mode 0 for none
 * @property {number[]} first_mode that of the bucket's first sample
 * @property {number[]} blamed
 * @property {Record<string, Maybe[][]>} places
 * @property {Maybe[][]} values
 * @property {Maybe[][]} expected
 * @property {Maybe[][] | null} low null if every bucket is one sample
 * @property {Maybe[][] | null} high
 * @property {Cycles | null} cycles
 * @property {(CycleDetail & {cycle: number})[]} details
 */

/** The rows in `range`, in about `budget` groups.
 * @param {Recording} data @param {Pair} range @param {number} budget */
function groups(data, [from, to], budget) {
  const stride = Math.ceil((to - from + 1) / budget);
  /** @type {number[][]} */
  const found = [];
  data.seq.forEach((seq, row) => {
    if (seq >= from && seq <= to) (found[Math.floor((seq - from) / stride)] ??= []).push(row);
  });
  return found.filter(Boolean);
}

/** The highest-scoring of some rows, as a point. @param {Recording} data @param {number[]} rows */
function peak(data, rows) {
  const row = rows.reduce((a, b) => ((data.score[b] ?? -1) > (data.score[a] ?? -1) ? b : a));
  const { channels } = data.stream;
  /** @type {Point} */
  const point = {
    seq: data.seq[row],
    t: data.t[row],
    score: data.score[row],
    outlier: data.outlier[row],
    downtime: data.downtime[row],
    mode: data.mode[row] || null,
    channel: data.outlier[row] ? channels[data.blamed[row]] : null,
    values: Object.fromEntries(channels.map((name, i) => [name, data.values[i][row]])),
  };
  for (const { map, layout } of data.maps) {
    point[`${map}_x`] = data.places[map][0][row];
    point[`${map}_y`] = data.places[map][1][row];
    point[`${map}_layout`] = layout;
  }
  return point;
}

/** @param {Recording} data @param {number[][]} buckets @param {string} name */
function channelReadings(data, buckets, name) {
  const index = data.stream.channels.indexOf(name);
  /** @param {Maybe[][]} table @param {(values: number[]) => number} reduce */
  const column = (table, reduce) =>
    buckets.map((rows) => {
      const values = rows.flatMap((row) => table[index][row] ?? []);
      return values.length ? reduce(values) : null;
    });
  return {
    name,
    min: column(data.low ?? data.values, (values) => extent(values)[0]),
    max: column(data.high ?? data.values, (values) => extent(values)[1]),
    expected: column(data.expected, (values) => values.reduce((a, b) => a + b) / values.length),
  };
}

/** @param {Recording} data @returns {Source} */
export function recordingSource(data) {
  const { stream, incidents } = data;
  /** @type {Source["points"]} */
  const points = async (range, budget) => groups(data, range, budget).map((g) => peak(data, g));
  return {
    totals: data.totals,
    follow(receive) {
      receive({ type: "snapshot", stream, seq: stream.processed, incidents });
      for (const view of data.maps) receive({ ...view, type: "map" });
      return () => {};
    },
    points,
    scores: async (range, budget) =>
      groups(data, range, budget).map((rows) => ({
        ...peak(data, rows),
        mode: data.first_mode[rows[0]] || null,
      })),
    async readings(range, budget, channels) {
      const buckets = groups(data, range, budget);
      const after = (/** @type {number} */ row) => data.first_seq[row + 1] ?? stream.processed + 1;
      return {
        seq: buckets.map((rows) => data.first_seq[rows[0]]),
        last_seq: buckets.map((rows) => after(rows[rows.length - 1]) - 1),
        channels: channels.map((name) => channelReadings(data, buckets, name)),
      };
    },
    seqAt: async (from) => data.seq[data.t.findIndex((t) => t != null && t >= from)] ?? null,
    incidents: async () => [],
    cycles: async () => data.cycles,
    cycle: async (cycle) => data.details.find((detail) => detail.cycle === cycle) ?? null,
    may: () => false,
    change: () => Promise.reject(new Error("a report cannot be changed")),
  };
}
