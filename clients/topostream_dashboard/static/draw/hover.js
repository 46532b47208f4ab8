// Keeps up with what is under a mouse that is still, while the page scrolls or is drawn anew.

import { hideTip, moveTip } from "./tooltip.js";

/** @typedef {(at: Pair | null) => void} Hover told a position on its canvas, or null on leaving */

const MODIFIERS = ["Shift", "Control", "Alt", "Meta"];

/** @type {{canvas: Element, hover: Hover, event: PointerEvent, followed: boolean} | null} */
let current = null;
let queued = false;

/** @param {Element} canvas @param {Hover} hover @param {PointerEvent} event */
export function startHover(canvas, hover, event) {
  if (current && current.canvas !== canvas) endHover(current.canvas);
  // A finger has been lifted, so its tooltip stays with what it touched.
  current = { canvas, hover, event, followed: event.pointerType !== "touch" };
  tell();
}

/** @param {Element} canvas */
export function endHover(canvas) {
  if (current?.canvas !== canvas) return;
  const { hover } = current;
  current = null;
  hideTip();
  hover(null);
}

/** Look again at what is under the mouse, once the drawing that is under way has ended. */
export function refreshHover() {
  if (queued || !current?.followed) return;
  queued = true;
  queueMicrotask(() => {
    queued = false;
    if (current?.followed) tell();
  });
}

function tell() {
  if (!current) return;
  const { canvas, hover, event } = current;
  const { left, top, width, height } = canvas.getBoundingClientRect();
  const [x, y] = [event.clientX - left, event.clientY - top];
  // The browser counts a pointer as inside to the nearest pixel.
  if (x < -1 || y < -1 || x > width + 1 || y > height + 1) endHover(canvas);
  else hover([x, y]);
}

addEventListener("scroll", () => (current?.followed ? tell() : moveTip()), { passive: true });
// The keyboard takes over until the mouse moves again.
addEventListener("keydown", ({ key }) => {
  if (current && !MODIFIERS.includes(key)) current.followed = false;
});
addEventListener("pointerdown", ({ target }) => {
  if (current && target !== current.canvas) endHover(current.canvas);
});
