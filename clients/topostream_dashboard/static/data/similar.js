// The stretches most like a chosen one, with the readings to lay over each other.

/** @typedef {import("./model.js").Model} Model */
/**
 * @typedef {object} Stretch
 * @property {Pair} range its first and last `seq`
 * @property {Maybe} start
 * @property {Maybe} distance null for the chosen one
 * @property {number[]} places each bucket's, from 0 at the stretch's start to 1 at its end
 * @property {Readings["channels"]} channels
 */
/** @typedef {{stretches: Stretch[], channels: Matches["channels"], seconds: Maybe}} Similar */

export const MATCHES = 6;
// A match further than this is listed only for want of better, and drawn only when pointed at.
export const FAR = 0.5;
const LEAST_LISTED = 2;
const CHARTS = 3;
// A channel with less of the distance than this is not worth a chart.
const LEAST_SHARE = 0.1;
const BUCKETS = 400;

/** How many samples are shown on each side of a stretch. @param {Pair} range */
export const surroundings = ([first, last]) => Math.max(8, Math.round((last - first) / 3));

/** @param {Model} model @param {Pair} range @param {string[]} names */
async function load({ source, stream }, range, names) {
  const [first, last] = range;
  const more = surroundings(range);
  const readings = await source.readings([Math.max(1, first - more), last + more], BUCKETS, names);
  const { seq, last_seq, t = [] } = readings;
  /** The time of a sample, from its bucket's. @param {number} wanted */
  const timeOf = (wanted) => {
    const i = seq.findLastIndex((each) => each <= wanted);
    return (t[i] ?? NaN) + (wanted - seq[i]) * (stream.interval ?? 0);
  };
  const [start, end] = range.map(timeOf);
  // Times keep a repeat that has lost samples in step, but only if they all run forwards.
  const timed =
    stream.interval && end > start && t.every((at, i) => (at ?? NaN) >= (t[i - 1] ?? 0));
  const places = seq.map((each, i) => {
    const middle = (last_seq[i] - each) / 2;
    return timed
      ? ((t[i] ?? NaN) + middle * (stream.interval ?? 0) - start) / (end - start)
      : (each + middle - first) / (last - first || 1);
  });
  const known = Number.isNaN(start) ? null : start;
  return {
    range,
    start: known,
    places,
    channels: readings.channels,
    seconds: timed && end - start,
  };
}

/** The chosen stretch, then its matches. @param {Model} model @param {Pair} range
 * @param {string | null} channel compare only this one @returns {Promise<Similar>} */
export async function findSimilar(model, range, channel) {
  const found = await model.source.similar?.(range, MATCHES, channel);
  const channels = (found?.channels ?? []).filter(
    ({ share }, i) => i === 0 || (i < CHARTS && share >= LEAST_SHARE),
  );
  if (!found?.matches.length) return { stretches: [], channels, seconds: null };
  const listed = found.matches.filter(({ distance }, i) => distance <= FAR || i < LEAST_LISTED);
  const names = channels.map(({ name }) => name);
  const [own, ...others] = await Promise.all(
    [found, ...listed].map((each) => load(model, [each.first_seq, each.last_seq], names)),
  );
  const matches = listed.map(({ start, distance }, i) => ({
    ...others[i],
    start,
    distance,
  }));
  return {
    stretches: [{ ...own, distance: null }, ...matches],
    channels,
    seconds: own.seconds || null,
  };
}
