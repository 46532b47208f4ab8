// A canvas that stays sharp at any size and density, and turns pointer events into gestures.

import { el } from "../lib/dom.js";
import { palette } from "../lib/theme.js";
import { endHover, refreshHover, startHover } from "./hover.js";
import { hideTip } from "./tooltip.js";

/**
 * @typedef {object} Gestures positions are in CSS pixels on the canvas
 * @property {(at: Pair | null) => void} [hover]
 * @property {(at: Pair) => void} [click]
 * @property {(from: Pair, to: Pair) => void} [drag]
 * @property {(dx: number, dy: number) => void} [pan] Shift-drag, or a sideways wheel
 * @property {(factor: number, at: Pair) => void} [zoom] Ctrl-wheel, or a touchpad's pinch
 * @property {Record<string, (event: KeyboardEvent) => void>} [keys] these make it focusable
 */

export class Surface {
  /** Raised for a moment, to draw a sharper image than the screen needs. */
  static leastRatio = 0;
  width = 0;
  height = 0;
  canvas = el("canvas", { role: "img", width: 1, height: 1 });

  /** @param {string} className @param {(urgent: boolean) => void} resized @param {Gestures} [gestures] */
  constructor(className, resized, gestures = {}) {
    this.element = el("div", `surface ${className}`, this.canvas);
    this.context = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    new ResizeObserver(([{ contentRect }]) => {
      [this.width, this.height] = [contentRect.width, contentRect.height];
      resized(true);
    }).observe(this.element);
    this.#followPointer(gestures);
    this.#followWheel(gestures);
    if (gestures.keys) this.#followKeys(gestures);
  }

  /** Clear the canvas for a drawing that `label` describes. @param {string} label */
  begin(label) {
    const { canvas, context } = this;
    const ratio = Math.max(devicePixelRatio, Surface.leastRatio);
    const [width, height] = [Math.round(this.width * ratio), Math.round(this.height * ratio)];
    if (canvas.width !== width || canvas.height !== height) {
      Object.assign(canvas, { width, height });
      // Resizing resets these, and setting a font is too slow to do for every drawing.
      context.font = palette.font;
      context.lineJoin = context.lineCap = "round";
    }
    if (canvas.ariaLabel !== label) canvas.ariaLabel = label;
    context.setTransform(ratio, 0, 0, ratio, 0, 0);
    context.clearRect(0, 0, this.width + 1, this.height + 1);
    refreshHover();
    return context;
  }

  /** The canvas within margins. @returns {Area} */
  area(left = 0, top = 0, right = 0, bottom = 0) {
    return { left, top, right: this.width - right, bottom: this.height - bottom };
  }

  /** @param {MouseEvent} event @returns {Pair} */
  #at(event) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [event.clientX - left, event.clientY - top];
  }

  /** @param {Gestures} gestures */
  #followPointer({ hover, click, drag, pan }) {
    const { canvas } = this;
    /** @type {{from: Pair, last: Pair, moved: boolean, panning: boolean} | null} */
    let press = null;
    const leave = () => {
      endHover(canvas);
      // The keyboard may have been pointing.
      hideTip();
      hover?.(null);
    };
    canvas.onpointerdown = (event) => {
      if (event.button !== 0) return;
      const at = this.#at(event);
      press = { from: at, last: at, moved: false, panning: event.shiftKey };
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = (event) => {
      if (!press) return hover && startHover(canvas, hover, event);
      const at = this.#at(event);
      // A finger that moves up or down is scrolling the page.
      const dy = event.pointerType === "touch" ? 0 : at[1] - press.from[1];
      press.moved ||= Math.hypot(at[0] - press.from[0], dy) > 5;
      if (!press.moved) return;
      leave();
      if (press.panning) pan?.(at[0] - press.last[0], at[1] - press.last[1]);
      else drag?.(press.from, at);
      press.last = at;
    };
    canvas.onpointerup = (event) => {
      if (press && !press.moved) {
        click?.(press.from);
        if (hover) startHover(canvas, hover, event);
      }
      press = null;
    };
    canvas.onpointercancel = () => (press = null);
    canvas.onpointerleave = (event) => event.pointerType !== "touch" && endHover(canvas);
    canvas.onblur = leave;
  }

  /** A plain wheel is left to scroll the page. @param {Gestures} gestures */
  #followWheel({ pan, zoom }) {
    if (!pan || !zoom) return;
    const turned = (/** @type {WheelEvent} */ event) => {
      const pixels = event.deltaMode ? 16 : 1;
      const [dx, dy] = [event.deltaX * pixels, event.deltaY * pixels];
      const step = Math.sign(dy) * Math.min(Math.abs(dy), 40);
      if (event.ctrlKey || event.metaKey) zoom(Math.exp(-step / 100), this.#at(event));
      else if (Math.abs(dx) > 2 * Math.abs(dy)) pan(-dx, 0);
      else return;
      event.preventDefault();
    };
    this.canvas.addEventListener("wheel", turned, { passive: false });
  }

  /** @param {Gestures} gestures */
  #followKeys({ keys = {} }) {
    this.canvas.tabIndex = 0;
    this.canvas.onkeydown = (event) => {
      const action = keys[event.key === "=" ? "+" : event.key];
      if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      action(event);
    };
  }
}
