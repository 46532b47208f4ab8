// Getting a file from the user: dropped anywhere on the page, or chosen.

import { el } from "../lib/dom.js";

export const UPLOAD = "#/upload";

/** @type {File | null} */
let waiting = null;

/** The file that was last given, once. */
export function takeFile() {
  const file = waiting;
  waiting = null;
  return file;
}

/** @param {File | undefined} file */
function open(file) {
  if (!file) return;
  waiting = file;
  if (location.hash === UPLOAD) dispatchEvent(new Event("filegiven"));
  else location.hash = UPLOAD;
}

/** A button that opens the browser's file chooser. @param {string} label @param {string} [kind] */
export function chooser(label, kind = "") {
  const input = el("input", { type: "file", hidden: true });
  input.addEventListener("change", () => {
    open(input.files?.[0]);
    input.value = "";
  });
  const attributes = { type: "button", class: kind, onclick: () => input.click() };
  return el("span", "chooser", el("button", attributes, label), input);
}

/** Take files that are dropped on the page, while `allowed`. @param {() => boolean} allowed */
export function acceptDrops(allowed) {
  const hint = el("div", "drop-hint", "Drop the file to see how it is read");
  let timer = 0;
  /** @param {DragEvent} event */
  const hasFile = (event) => !!event.dataTransfer?.types.includes("Files") && allowed();
  addEventListener("dragover", (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    if (!hint.isConnected) document.body.append(hint);
    // `dragleave` comes for every element that is crossed, but `dragover` repeats until the end.
    clearTimeout(timer);
    timer = setTimeout(() => hint.remove(), 600);
  });
  addEventListener("drop", (event) => {
    if (!hasFile(event)) return;
    event.preventDefault();
    hint.remove();
    open(event.dataTransfer?.files[0]);
  });
}
