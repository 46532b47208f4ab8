// Which way on a map the channels rise.

/** @typedef {{x: number, y: number, weight: number, values: (Maybe | undefined)[]}} Placed */
/** A channel, and the unit vector along which it rises. @typedef {{name: string, x: number, y: number}} Direction */

const MOST = 3;
// Place on the map must explain this share of a channel's variance.
const EXPLAINED = 0.45;
// Directions are told apart if the cosine between them is under this.
const ALIKE = 0.85;

/** The weighted least-squares plane of one channel over the map.
 * @param {Placed[]} items @param {number} channel */
function slope(items, channel) {
  let [total, mx, my, mv] = [0, 0, 0, 0];
  for (const { x, y, weight, values } of items) {
    const value = values[channel];
    if (value == null) continue;
    total += weight;
    mx += weight * x;
    my += weight * y;
    mv += weight * value;
  }
  let [xx, xy, yy, xv, yv, vv] = [0, 0, 0, 0, 0, 0];
  for (const item of items) {
    const value = item.values[channel];
    if (value == null) continue;
    const [x, y, v] = [item.x - mx / total, item.y - my / total, value - mv / total];
    xx += item.weight * x * x;
    xy += item.weight * x * y;
    yy += item.weight * y * y;
    xv += item.weight * x * v;
    yv += item.weight * y * v;
    vv += item.weight * v * v;
  }
  // The ridge keeps a map that is nearly a line from pointing across it.
  const ridge = 0.02 * (xx + yy);
  [xx, yy] = [xx + ridge, yy + ridge];
  const [x, y] = [yy * xv - xy * yv, xx * yv - xy * xv].map((part) => part / (xx * yy - xy * xy));
  const length = Math.hypot(x, y);
  return { x: x / length, y: y / length, explained: (x * xv + y * yv) / vv };
}

/** The few channels that the map shows best, each along a line of its own.
 * @param {Placed[]} items @param {string[]} channels @returns {Direction[]} */
export function directions(items, channels) {
  /** @type {Direction[]} */
  const found = [];
  const slopes = channels
    .map((name, channel) => ({ name, ...slope(items, channel) }))
    .filter(({ explained }) => explained >= EXPLAINED)
    .sort((a, b) => b.explained - a.explained);
  for (const each of slopes) {
    if (found.length < MOST && found.every(({ x, y }) => Math.abs(x * each.x + y * each.y) < ALIKE))
      found.push(each);
  }
  return found;
}
