// A map's card as a PNG, with its legend and a line that says what it is of.

import { text } from "../draw/marks.js";
import { Surface } from "../draw/surface.js";
import { el, iconButton, toast } from "../lib/dom.js";
import { saveFile } from "../lib/save.js";
import { palette } from "../lib/theme.js";
import { mapSubject } from "./mapnames.js";
import { stretch } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

// Pixels of the image to one of the page: enough to print.
const RATIO = 3;
const CAPTION = 24;

/** A copy of the card's words and legend that needs no style sheet. @param {HTMLElement} card */
function lettering(card) {
  const copy = /** @type {HTMLElement} */ (card.cloneNode(true));
  const copies = [copy, ...copy.querySelectorAll("*")];
  [card, ...card.querySelectorAll("*")].forEach((original, i) => {
    const { style } = /** @type {HTMLElement} */ (copies[i]);
    const computed = getComputedStyle(original);
    for (const name of computed) style.setProperty(name, computed.getPropertyValue(name));
    const before = /^"(.+)"$/.exec(getComputedStyle(original, "::before").content);
    if (before) copies[i].prepend(before[1]);
    if (original.closest("canvas, input, button.square")) style.visibility = "hidden";
  });
  Object.assign(copy.style, { margin: 0, background: "none", borderColor: "transparent" });
  const html = new XMLSerializer().serializeToString(copy);
  const size = `width="${card.offsetWidth}" height="${card.offsetHeight}"`;
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size}><foreignObject ${size}>${html}</foreignObject></svg>`;
  return el("img", { src: `data:image/svg+xml,${encodeURIComponent(svg)}` });
}

/** @param {Model} model @param {HTMLElement} card @param {(frame: Frame) => void} render */
async function picture(model, card, render) {
  const { left, top, width, height } = card.getBoundingClientRect();
  const size = { width: Math.round(width * RATIO), height: Math.round((height + CAPTION) * RATIO) };
  const canvas = el("canvas", size);
  const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
  context.fillStyle = palette.card;
  context.fillRect(0, 0, size.width, size.height);
  context.scale(RATIO, RATIO);
  const frame = { ...model.frame(), hovered: null };
  Surface.leastRatio = RATIO;
  try {
    render(frame);
  } finally {
    Surface.leastRatio = 0;
    model.changed(true);
  }
  for (const drawn of card.querySelectorAll("canvas")) {
    const box = drawn.getBoundingClientRect();
    if (box.width) context.drawImage(drawn, box.left - left, box.top - top, box.width, box.height);
  }
  context.font = palette.font;
  const caption = `${model.stream.name} · ${stretch(model, frame.points)}`;
  text(context, caption, 15, height + 6, "left", palette.muted, width - 30);
  const words = lettering(card);
  await words.decode();
  context.drawImage(words, 0, 0);
  return canvas.toDataURL();
}

/** @param {Model} model @param {string} name the map's @param {(frame: Frame) => void} render its card */
export function imageButton(model, name, render) {
  async function save() {
    const card = /** @type {HTMLElement} */ (element.closest(".map"));
    try {
      saveFile(await picture(model, card, render), `${model.stream.name}-${mapSubject(name)}.png`);
    } catch (error) {
      if (!(error instanceof DOMException)) throw error;
      toast("This browser could not make the image.");
    }
  }
  const element = iconButton("download", "Save as an image", save);
  element.classList.add("bare");
  return element;
}
