// The page's one tooltip.

import { el, fill, onChange } from "../lib/dom.js";
import { clamp } from "../lib/format.js";

const tip = el("div", { class: "tooltip", role: "tooltip", "aria-live": "polite" });
const wordsChanged = onChange();
const GAP = 14;

/** @type {{anchor: Element, at: Pair} | null} */
let shown = null;

/** @param {Element} anchor @param {Pair} at a position within `anchor`
 * @param {string} title @param {string[][]} rows each a name and a value */
export function showTip(anchor, at, title, rows) {
  wordsChanged([title, rows], () => {
    const cells = rows.flatMap(([name, value]) => [el("dt", "", name), el("dd", "", value)]);
    fill(tip, el("strong", "", title), el("dl", "", ...cells));
  });
  if (!tip.isConnected) document.body.append(tip);
  shown = { anchor, at };
  place(anchor.getBoundingClientRect(), at);
}

/** Keep it with its anchor after a scroll, for as long as that is in sight. */
export function moveTip() {
  if (!shown) return;
  const box = shown.anchor.getBoundingClientRect();
  if (box.bottom > 0 && box.top < innerHeight) place(box, shown.at);
  else hideTip();
}

export function hideTip() {
  shown = null;
  tip.remove();
}

/** @param {DOMRect} box the anchor's @param {Pair} at */
function place({ left, top }, at) {
  const [x, y] = [left + at[0], top + at[1]];
  const [width, height] = [tip.offsetWidth, tip.offsetHeight];
  const room = document.documentElement.clientWidth - width - 4;
  const beside = clamp(x + GAP > room ? x - GAP - width : x + GAP, 4, room);
  tip.style.translate = `${beside}px ${clamp(y + GAP, 4, innerHeight - height - 4)}px`;
}
