// A stream's operating modes, as the page names and colours them.

import { MODE_COLOURS } from "../draw/colours.js";
import { count, duration, number, percent } from "../lib/format.js";

/** @typedef {import("./model.js").Model} Model */
/** @typedef {Mode & {label: string, slot: number}} ShownMode `slot` is its colour's number */

/** @type {WeakMap<Mode[], Map<number, ShownMode>>} */
const known = new WeakMap();
/** @type {Mode[]} */
const NONE = [];

/** The modes by id, the largest first. A colour follows from the id, so that it lasts.
 * @param {Model} model */
export function modesOf(model) {
  const modes = [...model.history.maps.values()].find((view) => view.modes.length)?.modes ?? NONE;
  let shown = known.get(modes);
  if (shown) return shown;
  /** @type {Map<number, number>} */
  const slots = new Map();
  for (const id of modes.map((mode) => mode.id).sort((a, b) => a - b)) {
    let slot = (id - 1) % MODE_COLOURS;
    while ([...slots.values()].includes(slot)) slot = (slot + 1) % MODE_COLOURS;
    slots.set(id, slot);
  }
  shown = new Map(
    modes.map((mode) => [
      mode.id,
      { ...mode, label: mode.name ?? `Mode ${mode.id}`, slot: slots.get(mode.id) ?? 0 },
    ]),
  );
  known.set(modes, shown);
  return shown;
}

/** Hours, as a plant counts running time. @param {Mode} mode */
function timeSpent({ seconds, samples }) {
  if (seconds == null) return count(samples, "sample");
  return seconds < 3600 ? duration(seconds) : `${number(Math.round(seconds / 360) / 10)} h`;
}

/** Its share, its time and its visits. @param {Mode} mode */
export function modeFacts(mode) {
  const share = mode.share < 0.005 ? "Under 1%" : percent(mode.share);
  return [share, timeSpent(mode), count(mode.visits, "visit")].join(" · ");
}

/** Such as "Flow high". @param {Mode["channels"][number]} channel */
export const mark = ({ name, level }) => `${name} ${level === "middle" ? "medium" : level}`;

/** The id of the mode that the user has selected. @param {View} view */
export const selectedMode = ({ box }) => (box?.map === "mode" ? box.numbers[0] : null);

/** Select a mode's samples, or clear the selection if it is that already or `id` is null.
 * @param {Model} model @param {Maybe | undefined} id */
export function toggleMode(model, id) {
  const box = id && id !== selectedMode(model.view) ? { map: "mode", numbers: [id] } : null;
  model.set({ box, brush: null });
}
