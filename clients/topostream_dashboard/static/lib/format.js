// Numbers and durations, as people write them.

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });

/** @param {number} value @param {number} low @param {number} high */
export const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

/** @param {number} n @param {string} [noun] */
export const count = (n, noun) => whole.format(n) + (noun ? ` ${noun}${n === 1 ? "" : "s"}` : "");

/** @param {Maybe} share */
export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);

/** @param {Maybe} value */
export const score = (value) => (value == null ? "–" : value.toFixed(2));

/** Three significant digits, or as many as it takes to show a difference of `step`.
 * @param {Maybe | undefined} value @param {number} [step] */
export function number(value, step = 0) {
  if (value == null || !Number.isFinite(value)) return "–";
  if (value === 0) return "0";
  const size = Math.floor(Math.log10(Math.abs(value)));
  const digits = clamp(step ? size - Math.floor(Math.log10(step)) + 1 : 3, 3, 12);
  if (size >= 9 || size < -4) return Number(value.toPrecision(digits)).toExponential();
  if (size >= 2 && digits <= size + 1) return whole.format(value);
  return `${Number(value.toPrecision(digits))}`;
}

/** @type {[number, string][]} */
const UNITS = [
  [86400, "d"],
  [3600, "h"],
  [60, "min"],
  [1, "s"],
];

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 1) return seconds > 0 ? `${number(seconds * 1000)} ms` : "0 s";
  const rounded = Math.round(seconds);
  const at = UNITS.findIndex(([size]) => rounded >= size);
  const [size, name] = UNITS[at];
  const large = Math.floor(rounded / size);
  const small = at < 3 && large < 10 ? Math.floor((rounded % size) / UNITS[at + 1][0]) : 0;
  return `${count(large)} ${name}${small ? ` ${small} ${UNITS[at + 1][1]}` : ""}`;
}

/** @param {Maybe} t */
export function ago(t) {
  if (t == null) return "never";
  const seconds = Date.now() / 1000 - t;
  return seconds < 5 ? "just now" : `${duration(seconds).split(" ", 2).join(" ")} ago`;
}

/** The middle value of some numbers; NaN for none. @param {number[]} values */
export const median = (values) => Float64Array.from(values).sort()[values.length >> 1] ?? NaN;

/** The lowest and highest of the values that are there. @param {...(Maybe | undefined)[]} lists
 * @returns {Pair} */
export function extent(...lists) {
  let low = Infinity;
  let high = -Infinity;
  for (const list of lists) {
    for (let i = 0; i < list.length; i++) {
      const value = list[i];
      if (value == null) continue;
      if (value < low) low = value;
      if (value > high) high = value;
    }
  }
  return low <= high ? [low, high] : [0, 1];
}
