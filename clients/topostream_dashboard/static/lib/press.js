// A click is lost if its control is replaced or moved between the press and the release. So while
// a control is held down, the page waits with whatever it has learned meanwhile.

const CONTROLS = "a, button, label, summary, input[type=checkbox]";
// A press that lasts longer than this, in ms, holds nothing up.
const LONGEST = 1000;

let since = -Infinity;

/** @param {PointerEvent} event */
function pressed({ target }) {
  if (target instanceof Element && target.closest(CONTROLS)) since = performance.now();
}

addEventListener("pointerdown", pressed, true);
for (const type of ["pointerup", "pointercancel"])
  addEventListener(type, () => (since = -Infinity), true);

export const isPressing = () => performance.now() - since < LONGEST;

/** Resolves once no control is held down. */
export async function released() {
  while (isPressing()) await new Promise((resolve) => setTimeout(resolve, 20));
}
