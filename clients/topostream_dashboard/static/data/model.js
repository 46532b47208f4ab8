// One stream's page: what is known, what the user is looking at, and what they can do.

import { parseView, readAddress, viewQuery, writeQuery } from "../lib/address.js";
import { toast } from "../lib/dom.js";
import { clamp } from "../lib/format.js";
import { Job } from "../lib/job.js";
import { Zone } from "../lib/zone.js";
import { ApiError } from "./api.js";
import { channelLookup } from "./channelinfo.js";
import { History, mostPressingFirst } from "./history.js";
import { selectedMode } from "./modes.js";
import { nearest } from "./ring.js";

const LIVE_SPAN = 1000;
const MIN_SPAN = 20;

export class Model {
  /** The `seq` under the pointer, in any panel. @type {Maybe} */
  hover = null;
  /** The cycles in the chosen dates. Set by the map that draws them.
   * @type {Curve[]} */
  curves = [];
  #zone = new Zone("UTC");
  #zoneName = "UTC";
  #entries = {};
  #lookup = channelLookup({});
  #writing = 0;
  #hash = location.hash;
  /** @type {Job[]} */
  #jobs = [];

  /** @param {Source} source @param {(urgent: boolean) => void} changed */
  constructor(source, changed) {
    this.source = source;
    this.changed = changed;
    this.defaultSpan = source.totals ? Infinity : LIVE_SPAN;
    this.view = parseView(readAddress().query, this.defaultSpan);
    this.history = new History(
      source,
      () => this.view,
      () => changed(false),
    );
  }

  get stream() {
    return this.history.stream;
  }

  get zone() {
    const { timezone } = this.stream.settings;
    if (timezone !== this.#zoneName) [this.#zone, this.#zoneName] = [new Zone(timezone), timezone];
    return this.#zone;
  }

  /** The incident the user has opened. */
  get incident() {
    return this.history.incidents.find(({ id }) => id === this.view.incident) ?? null;
  }

  /** The incidents that are still going on, the most pressing first. */
  get ongoing() {
    return mostPressingFirst(this.history.incidents.filter(({ end_seq }) => end_seq == null));
  }

  /** @param {string} channel */
  info(channel) {
    const entries = this.stream.settings.channel_info;
    if (entries !== this.#entries) this.#lookup = channelLookup(entries);
    this.#entries = entries;
    return this.#lookup(channel);
  }

  /** @param {Partial<View>} changes */
  set(changes) {
    const [before, wasLive] = [this.history.range, this.view.to == null];
    this.view = { ...this.view, ...changes };
    const resumed = !wasLive && this.view.to == null;
    if (resumed || `${before}` !== `${this.history.range}`) this.history.windowJob.request();
    // Browsers refuse to change the address many times a second.
    clearTimeout(this.#writing);
    this.#writing = setTimeout(() => this.#writeAddress(), 100);
    this.changed(true);
  }

  #writeAddress() {
    // The user has gone elsewhere, and `hashchange` has yet to close this page.
    if (location.hash !== this.#hash) return;
    writeQuery(viewQuery(this.view, this.defaultSpan));
    this.#hash = location.hash;
  }

  /** @param {Maybe} seq */
  setHover(seq) {
    if (seq !== this.hover) this.changed(true);
    this.hover = seq;
  }

  pause() {
    this.set({ to: this.history.range[1] });
  }

  resume() {
    const span = this.view.incident == null ? this.view.span : this.defaultSpan;
    this.set({ to: null, span, incident: null, brush: null });
  }

  /** Show these samples, or as near to them as there are any.
   * @param {number} from @param {number} to @param {Partial<View>} [others] */
  show(from, to, others = {}) {
    const span = Math.max(MIN_SPAN, Math.round(to - from + 1));
    const last = Math.min(
      this.history.head,
      Math.max(this.stream.first + span - 1, Math.round(to)),
    );
    this.set({ span, to: last, ...others });
  }

  /** Move by a share of what is on show. @param {number} share */
  pan(share) {
    const [from, to] = this.history.range;
    const step = Math.sign(share) * Math.ceil(Math.abs(share) * (to - from));
    if (step < 0 || this.view.to != null) this.show(from + step, to + step);
  }

  /** Zoom in by `factor` around a share of the width. A live view stays live.
   * @param {number} factor @param {number} [around] */
  zoom(factor, around) {
    const [from, to] = this.history.range;
    const kept = this.history.head - this.stream.first + 1;
    const span = Math.round(clamp((to - from + 1) / factor, MIN_SPAN, Infinity));
    const end = to - (1 - (around ?? 0.5)) * (to - from + 1 - span);
    if (span >= kept) this.set({ span: Infinity, to: this.view.to && this.history.head });
    else if (this.view.to == null && (around ?? 1) > 0.9) this.set({ span });
    else this.show(end - span + 1, end);
  }

  /** @param {Incident} incident */
  open(incident) {
    const end = incident.end_seq ?? this.history.head;
    const length = end - incident.id;
    // Enough of what came before to show what normal looks like.
    const before = Math.max(240, 2 * length);
    const chosen = { incident: incident.id, brush: null, box: null, channel: null };
    if (incident.end_seq == null)
      this.set({ ...chosen, to: null, span: before + length + Math.max(120, length) });
    else this.show(incident.id - before, end + before / 3, chosen);
  }

  /** Send a change; tell the user if it fails. Resolves to the answer, or to undefined.
   * @param {string} method @param {string} path @param {object} [body] */
  async change(method, path, body) {
    try {
      return await this.source.change(method, path, body);
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      toast(error.message);
    }
  }

  /** Loading that ends with the page, and is drawn when done.
   * @param {() => Promise<void>} work @param {number} rest */
  job(work, rest) {
    const job = new Job(() => work().finally(() => this.changed(false)), rest);
    this.#jobs.push(job);
    return job;
  }

  close() {
    clearTimeout(this.#writing);
    this.history.close();
    for (const job of this.#jobs) job.stop();
  }

  /** @returns {Frame} */
  frame() {
    const { range, latest } = this.history;
    const points = this.history.window.within(range);
    // Thinning may have left out the newest point.
    if (latest?.seq === range[1] && points.at(-1)?.seq !== latest.seq) points.push(latest);
    const test = this.#selection();
    return {
      range,
      points,
      selected: test && new Set(points.filter(test)),
      hovered: this.hover == null ? null : nearest(points, this.hover),
    };
  }

  /** @returns {((point: Point) => boolean) | null} */
  #selection() {
    const { box, brush } = this.view;
    const mode = selectedMode(this.view);
    if (mode != null) return (point) => point.mode === mode;
    if (box && this.history.maps.get(box.map)?.layout === box.numbers[0]) {
      const view = this.history.maps.get(box.map);
      if (view?.surface) {
        // A sample is placed with the window before its own, so its place would select it late.
        const boxed = [...view.strangest, ...view.windows].filter((at) => inBox(box.numbers, at));
        return ({ seq }) => boxed.some((window) => seq >= window.first_seq && seq <= window.seq);
      }
      const place = placer(box.map, box.numbers[0]);
      return (point) => {
        const at = place(point);
        return !!at && inBox(box.numbers, { x: at[0], y: at[1] });
      };
    }
    const { incident } = this;
    const range = brush ?? (incident && [incident.id, incident.end_seq ?? Infinity]);
    return range && ((point) => point.seq >= range[0] && point.seq <= range[1]);
  }
}

/** @param {number[]} box a layout, then two corners @param {{x: number, y: number}} place */
export const inBox = ([, x0, y0, x1, y1], { x, y }) => x >= x0 && x <= x1 && y >= y0 && y <= y1;

/** A function that gives a point's place on one layout of a map, or null if it has none there.
 * Every place is read through this, so two layouts are never mixed.
 * @param {string} map @param {number} layout @returns {(point: Point) => Pair | null} */
export function placer(map, layout) {
  const [xKey, yKey, layoutKey] = /** @type {const} */ ([`${map}_x`, `${map}_y`, `${map}_layout`]);
  return (point) => {
    const x = point[xKey];
    const y = point[yKey];
    return point[layoutKey] === layout && x != null && y != null ? [x, y] : null;
  };
}
