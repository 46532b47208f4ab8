import { colours } from "../draw/colours.js";
import { el, onChange, setText } from "../lib/dom.js";
import { palette } from "../lib/theme.js";

/** One entry of a legend. @param {string} kind the classes that draw its mark @param {string} label */
export const key = (kind, label) => el("span", "key", el("i", kind), label);

/** A colour scale between two labels. */
export function scaleLegend() {
  const [start, bar, end] = [el("span"), el("i", "ramp"), el("span")];
  const element = el("span", "key scale", start, bar, end);
  const changed = onChange();
  /** @param {import("../draw/colours.js").ScaleName} scale @param {string} low @param {string} high */
  function update(scale, low, high) {
    setText(start, low);
    setText(end, high);
    changed([scale, palette.dark], () => {
      bar.style.background = `linear-gradient(to right, ${colours(scale)})`;
    });
  }
  return { element, update };
}
