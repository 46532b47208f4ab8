// The three controls of Blanchart and Depecker's section V-B, and the cycles they leave on show.

import { binsWithin, compare } from "../data/nominal.js";
import { el, onChange, setText } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { phaseScale } from "../lib/period.js";
import { endLabels, isTime } from "../lib/zone.js";
import { rangeSlider } from "./slider.js";
import { when } from "./words.js";

/** @typedef {import("../data/model.js").Model} Model */

// Until dates are chosen, the cycles on the timeline are shown, and at least this many.
const USUAL = 30;

/** A cycle's name: its day, or when it began. @param {Model} model @param {Curve} curve */
export function cycleName(model, { start, first_seq }) {
  const daily = phaseScale(model.stream.period).seconds >= 86400;
  return daily && isTime(start) ? model.zone.date(start) : when(model, start, first_seq);
}

export class CycleChoice {
  /** @type {Maybe[]} */
  nominal = [];
  /** Those within all three ranges, the oddest last. @type {Curve[]} */
  shown = [];
  /** @type {Curve[]} */
  #all = [];
  /** More cycles than a map's view holds. @type {Cycles | null} */
  #stored = null;
  #fetches = 0;
  #bins = 1;
  /** The first and last cycle of a choice that the sliders do not show yet. @type {Pair | null} */
  #unlabelled = null;
  #model;
  #job;
  #sliders;
  #storeChanged = onChange();
  #choiceChanged = onChange();

  /** @param {Model} model */
  constructor(model) {
    this.#model = model;
    this.#job = model.job(async () => {
      this.#stored = await model.source.cycles();
      this.#fetches++;
    }, 5000);
    this.#sliders = {
      // Cycles are named by their first sample: with a bad clock, their numbers need not rise.
      dates: rangeSlider("Dates", ([a, b]) =>
        model.set({ dates: [this.#all[a].first_seq, this.#all[b].first_seq] }),
      ),
      phases: rangeSlider("Phases", ([a, b]) =>
        model.set({ phases: b - a < this.#bins ? [a / this.#bins, b / this.#bins] : null }),
      ),
      outlierness: rangeSlider("Outlierness", ([a, b]) =>
        model.set({ outlierness: b - a < 100 ? [a / 100, b / 100] : null }),
      ),
    };
    this.element = el(
      "div",
      "sliders",
      ...Object.values(this.#sliders).map((slider) => slider.element),
    );
  }

  /** @returns {Pair} */
  get phases() {
    const { phases } = this.#model.view;
    return phases && phases[1] > phases[0] ? phases : [0, 1];
  }

  /** @param {Frame} frame @param {MapView} view */
  update({ range }, view) {
    const { dates, outlierness } = this.#model.view;
    this.#storeChanged([view.layout, view.curves.at(-1)?.cycle], () => this.#job.request());
    const stored = this.#stored?.layout === view.layout ? this.#stored.cycles : [];
    const older = stored.filter((curve) => curve.first_seq < view.curves[0]?.first_seq);
    const all = (this.#all = [...older, ...view.curves]);
    const last = Math.max(
      0,
      all.findLastIndex((curve) => curve.first_seq <= (dates ?? range)[1]),
    );
    const from = all.findIndex((curve) =>
      dates ? curve.first_seq >= dates[0] : curve.last_seq >= range[0],
    );
    const first = Math.max(0, Math.min(from < 0 ? last : from, dates ? last : last - USUAL + 1));
    this.#choiceChanged(
      [view.layout, view.seq, this.#fetches, first, last, this.phases, outlierness],
      () => {
        this.#bins = view.phases.length;
        const { nominal, curves } = compare(
          all.slice(first, last + 1),
          binsWithin(this.#bins, this.phases),
        );
        const [least, most] = outlierness ?? [0, 1];
        [this.nominal, this.#model.curves] = [nominal, curves];
        this.shown = curves
          .filter(
            (curve) =>
              curve.outlierness != null && curve.outlierness >= least && curve.outlierness <= most,
          )
          .sort((a, b) => (a.outlierness ?? 0) - (b.outlierness ?? 0));
        this.#unlabelled = [first, last];
      },
    );
  }

  /** Bring the sliders up to date. */
  label() {
    if (!this.#unlabelled) return;
    const [first, last] = this.#unlabelled;
    this.#unlabelled = null;
    const { stream, view, zone } = this.#model;
    const { dates, phases, outlierness } = this.#sliders;
    const scale = phaseScale(stream.period);
    const [start, end] = [this.#all[first]?.start, this.#all[last]?.end];
    const days =
      isTime(start) && isTime(end) && end > start
        ? endLabels(zone.wall(start), zone.wall(end))
        : [first, last].map((i) => `#${count(i + 1)}`);
    dates.update([first, last], Math.max(0, this.#all.length - 1), days.join(" – "));
    const [from, to] = this.phases.map((phase) => Math.round(phase * this.#bins));
    phases.update([from, to], this.#bins, this.phases.map(scale.label).join(" – "), 1);
    setText(phases.title, scale.name);
    const [least, most] = view.outlierness ?? [0, 1];
    outlierness.update(
      [Math.round(least * 100), Math.round(most * 100)],
      100,
      `${least.toFixed(2)} – ${most.toFixed(2)}`,
    );
  }
}
