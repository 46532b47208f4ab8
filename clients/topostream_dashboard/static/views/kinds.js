// What kind of incident it is, in plain words.

/** Each `signal` of an incident. @type {Record<string, string>} */
export const KINDS = {
  spike: "Sudden jump",
  level: "Unusual level",
  noise: "Erratic readings",
  stuck: "Stuck reading",
  relation: "At odds with other channels",
  cycle: "Off its usual cycle",
  drift: "Slow drift",
};

// For the other kinds, which side of the expected value a reading fell on means nothing.
const SIDED = ["level", "relation", "cycle"];

/** "Unusual level: too high". @param {Incident} incident */
export function kindWords({ signal, channels: [blame] }) {
  const kind = Object.hasOwn(KINDS, signal) ? KINDS[signal] : "Unusual readings";
  const excess = (blame?.observed ?? NaN) - (blame?.expected ?? NaN);
  return excess && SIDED.includes(signal) ? `${kind}: too ${excess > 0 ? "high" : "low"}` : kind;
}
