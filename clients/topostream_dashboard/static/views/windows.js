// The residual map: windows of samples, or channels, over the uncertainty surface.

import { inBox } from "../data/model.js";
import { drawRing } from "../draw/plane.js";
import { Surface } from "../draw/surface.js";
import { hideTip, showTip } from "../draw/tooltip.js";
import { drawBubbles, drawNames, drawSurface, radiusOf, STRANGE } from "../draw/windows.js";
import { el, fill, onChange, setText } from "../lib/dom.js";
import { count, extent, number } from "../lib/format.js";
import { key, scaleLegend } from "./legend.js";
import { drawBox, selectBox } from "./mapbox.js";
import { MapZoom } from "./mapzoom.js";
import { closest } from "./placement.js";
import { REACH } from "./plane.js";
import { when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */
/** @typedef {import("../draw/windows.js").Bubble} Bubble */

/** @type {Record<Cause, string>} */
const CAUSES = {
  size: "the amount of noise in",
  shape: "the shape of the noise in",
  bias: "the level of",
  rhythm: "the rhythm of",
  spectrum: "the spectrum of",
  correlation: "the correlation of",
};

/** @param {MapWindow} window */
const causeOf = ({ cause, channels }) => `${CAUSES[cause]} ${channels.join(" and ")}`;

export class WindowsMap {
  #model;
  #surface;
  #zoom;
  /** @type {MapView | null} */
  #view = null;
  /** @type {Bubble[]} */
  #bubbles = [];
  #pointed = -1;
  #scale = scaleLegend();
  #finding = el("p", "small finding");
  #legend = el("footer", "legend");
  #legendChanged = onChange();

  /** @param {Model} model @param {string} name */
  constructor(model, name) {
    this.#model = model;
    this.#zoom = new MapZoom(model, name);
    this.#surface = new Surface("plot", model.changed, {
      ...this.#zoom.gestures,
      hover: (at) => this.#point(at ? closest(this.#bubbles, at, REACH) : -1),
      click: (at) => this.#open(closest(this.#bubbles, at, REACH)),
      drag: (from, to) =>
        this.#ofChannels || selectBox(model, this.#view, this.#zoom.scales, from, to),
      keys: {
        ...this.#zoom.keys,
        ArrowLeft: () =>
          this.#point((this.#pointed > 0 ? this.#pointed : this.#bubbles.length) - 1),
        ArrowRight: () => this.#point((this.#pointed + 1) % this.#bubbles.length),
        Enter: () => this.#open(this.#pointed),
      },
    });
    this.#surface.element.append(this.#zoom.tools);
    this.element = el("div", "map-body", this.#surface.element, this.#finding, this.#legend);
  }

  get #ofChannels() {
    return this.#model.stream.settings.residual.by === "channel";
  }

  /** @param {Frame} frame @param {MapView} view */
  render(frame, view) {
    if (!this.#surface.width || !view.surface) return;
    this.#view = view;
    const bubbles = (this.#bubbles = this.#place(view, view.surface));
    const strange = bubbles.filter(({ window }) => window.surprise > STRANGE);
    const chosen = this.#chosen(frame);
    const noun = this.#ofChannels ? "channel" : "window";
    const highlighted = chosen ? `, ${count(chosen.length)} highlighted` : "";
    const context = this.#surface.begin(
      `${count(bubbles.length, noun)} on layout ${view.layout}, ${count(strange.length)} strange${highlighted}`,
    );
    drawSurface(context, view.surface, this.#zoom.scales);
    drawBubbles(context, bubbles, chosen ? 0.3 : 1);
    if (chosen) drawBubbles(context, chosen, 1);
    if (this.#ofChannels) drawNames(context, bubbles, this.#surface.width);
    drawBox(context, this.#model, view, this.#zoom.scales);
    const live = !this.#ofChannels && !this.#model.source.totals;
    const hovered = frame.hovered && this.#holding([frame.hovered.seq])[0];
    for (const ringed of [live && bubbles.at(-1), hovered, bubbles[this.#pointed]])
      if (ringed) drawRing(context, ringed, ringed.radius + 2.5);
    this.#explain(live);
  }

  /** @param {MapView} view @param {UncertaintySurface} surface */
  #place(view, surface) {
    const windows = [...view.strangest, ...view.windows];
    const axes = [extent(surface.x), extent(surface.y)];
    const { x, y } = this.#zoom.fit(axes, this.#surface.area(12, 10, 12, 10));
    return windows.map((window) => ({
      window,
      x: x(window.x),
      y: y(window.y),
      radius: radiusOf(window.surprise),
    }));
  }

  /** The windows that hold any of these samples. @param {number[]} samples */
  #holding(samples) {
    if (this.#ofChannels) return [];
    return this.#bubbles.filter(({ window }) =>
      samples.some((seq) => seq >= window.first_seq && seq <= window.seq),
    );
  }

  /** @param {Frame} frame */
  #chosen({ selected }) {
    const { box } = this.#model.view;
    if (this.#ofChannels || !selected) return null;
    if (box && box.map === this.#view?.map)
      return this.#bubbles.filter(({ window }) => inBox(box.numbers, window));
    return this.#holding([...selected].map(({ seq }) => seq));
  }

  /** @param {boolean} live */
  #explain(live) {
    const windows = this.#bubbles.map(({ window }) => window);
    const shown = live ? windows.at(-1) : windows.toSorted((a, b) => b.surprise - a.surprise)[0];
    const strange = !!shown && shown.surprise > STRANGE;
    let words = "The first window is not complete yet.";
    if (shown && this.#ofChannels)
      words = strange ? `Oddest: ${causeOf(shown)}.` : "No channel stands out.";
    else if (shown && live)
      words = `The latest window is ${strange ? `strange: ${causeOf(shown)}` : "as usual"}.`;
    else if (shown)
      words = strange
        ? `Strangest: ${causeOf(shown)}, up to ${when(this.#model, shown.t, shown.seq)}.`
        : "No window stands out.";
    setText(this.#finding, words);
    this.#finding.classList.toggle("strange", strange);
    this.#scale.update("score", "Usual", "Strange");
    this.#legendChanged(live, () =>
      fill(
        this.#legend,
        this.#scale.element,
        key("sizes", "Surprise"),
        key("shaded grey", "Where usual ones fall"),
        live && key("ring", "Latest"),
      ),
    );
  }

  /** @param {number} index */
  #point(index) {
    const bubble = this.#bubbles[index];
    if (index !== this.#pointed) this.#model.changed(true);
    this.#pointed = bubble ? index : -1;
    if (!bubble) return hideTip();
    const { window } = bubble;
    const title = this.#ofChannels
      ? window.channels[0]
      : `${count(window.seq - window.first_seq + 1, "sample")} up to ${when(this.#model, window.t, window.seq)}`;
    const rows = [
      ["Surprise", window.surprise.toFixed(1)],
      ["Noise", `${number(window.spread)} × usual`],
    ];
    if (window.surprise > STRANGE) rows.push(["Oddest", causeOf(window)]);
    showTip(this.#surface.canvas, [bubble.x, bubble.y], title, rows);
  }

  /** Show a window's samples, and the channel to look at. @param {number} index */
  #open(index) {
    const window = this.#bubbles[index]?.window;
    if (!window) return this.#model.set({ box: null, brush: null });
    const { first_seq: first, seq: last, channels, surprise } = window;
    if (this.#ofChannels) return this.#model.set({ channel: channels[0] });
    const length = last - first + 1;
    this.#model.show(first - 4 * length, last + 2 * length, {
      brush: [first, last],
      box: null,
      incident: null,
      channel: surprise > STRANGE ? channels[0] : null,
    });
  }
}
