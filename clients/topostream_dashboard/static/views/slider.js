import { el, onChange, setText } from "../lib/dom.js";

/** Two native sliders on one rail, so that each end works with a keyboard and a screen reader.
 * @param {string} name @param {(range: Pair) => void} moved */
export function rangeSlider(name, moved) {
  const [low, high] = ["from", "to"].map((end) =>
    el("input", { type: "range", "aria-label": `${name} ${end}`, oninput: input }),
  );
  const [title, output] = [el("span", "muted", name), el("output")];
  const rail = el("span", "rail", low, high);
  const changed = onChange();
  let gap = 0;

  /** @param {Event} event */
  function input({ target }) {
    if (target === low) low.valueAsNumber = Math.min(low.valueAsNumber, high.valueAsNumber - gap);
    else high.valueAsNumber = Math.max(high.valueAsNumber, low.valueAsNumber + gap);
    moved([low.valueAsNumber, high.valueAsNumber]);
  }

  /** @param {Pair} range @param {number} steps @param {string} words
   * @param {number} [least] how far apart the ends must stay */
  function update(range, steps, words, least = 0) {
    gap = least;
    changed([range, steps, words, low.value, high.value], () => {
      [low, high].forEach((slider, i) => {
        slider.max = `${steps}`;
        slider.valueAsNumber = range[i];
        slider.ariaValueText = words;
        rail.style.setProperty(i ? "--to" : "--from", `${steps ? range[i] / steps : i}`);
      });
      // Where the ends meet, the one that can still move must be on top.
      low.classList.toggle("above", range[0] > steps / 2);
      setText(output, words);
    });
  }
  return { element: el("div", "slider", title, rail, output), title, update };
}
