// Changes that the user is trying out on a stream: healthy ranges, settings, and their backtest.

import { toast } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { ApiError } from "./api.js";

/** @typedef {import("./model.js").Model} Model */
/** @typedef {BacktestResult & {points: Point[], threshold: number, key: string}} Backtest */

const POLL = 250;

/** @type {WeakMap<Model, Tuning>} */
const tunings = new WeakMap();

/** @param {Model} model */
export function tuningOf(model) {
  const tuning = tunings.get(model) ?? new Tuning(model);
  tunings.set(model, tuning);
  return tuning;
}

/** Points as another alarm line would judge them. @param {Point[]} points @param {number} line */
export const judgedBy = (points, line) =>
  points.map(({ seq, t, score }) => ({ seq, t, score, outlier: (score ?? 0) > line }));

export class Tuning {
  open = false;
  /** In order, and apart. @type {HealthyRange[]} */
  ranges = [];
  /** The alarm line being tried; null for the stream's own. @type {Maybe} */
  line = null;
  /** Other settings being tried. @type {Record<string, unknown>} */
  others = {};
  /** @type {Backtest | null} */
  backtest = null;
  /** What is being waited for. `id` is empty until the service has made it a job.
   * @type {{doing: string, id: string, progress: Maybe, done: (result: any) => void} | null} */
  job = null;
  problem = "";
  /** Rises whenever the changes are dropped or applied. */
  resets = 0;
  #model;
  #poll;

  /** @param {Model} model */
  constructor(model) {
    this.#model = model;
    this.#poll = model.job(() => this.#follow(), POLL);
  }

  /** The alarm line to draw. */
  get threshold() {
    return this.line ?? this.#model.stream.settings.threshold;
  }

  get settings() {
    const moved = this.threshold !== this.#model.stream.settings.threshold;
    return { ...this.others, ...(moved && { threshold: this.line }) };
  }

  get hasChanges() {
    return this.ranges.length > 0 || Object.keys(this.settings).length > 0;
  }

  /** Whether the backtest's scores are no longer those of the changes. */
  get isStale() {
    return this.backtest != null && this.backtest.key !== this.#key;
  }

  /** The backtest's incidents that also pass the line, which may have been raised since. */
  get incidents() {
    return this.backtest?.incidents.filter((found) => found.peak_score > this.threshold) ?? [];
  }

  get #key() {
    return JSON.stringify([this.ranges.map(({ seqs }) => seqs), this.others]);
  }

  get #healthy() {
    return this.ranges.map(({ seqs: [first, last] }) => ({ after: first - 1, until: last }));
  }

  /** @param {Partial<Pick<Tuning, "open" | "ranges" | "line" | "others" | "problem">>} changes */
  set(changes) {
    Object.assign(this, { problem: "" }, changes);
    this.#model.changed(true);
  }

  /** A range replaces any that it overlaps. @param {Pair} seqs @param {string} words */
  addRange(seqs, words) {
    const apart = this.ranges.filter(({ seqs: [a, b] }) => b < seqs[0] || a > seqs[1]);
    const ranges = [...apart, { seqs, words }].sort((a, b) => a.seqs[0] - b.seqs[0]);
    this.set({ open: true, ranges });
  }

  /** Drop the changes and close. A relearn that has been asked for goes on. */
  close() {
    if (this.job?.doing === "Testing") this.cancel();
    this.backtest = null;
    this.resets++;
    this.set({ open: false, ranges: [], line: null, others: {} });
  }

  /** @param {Pair | null} seqs null for all that is stored */
  test(seqs) {
    const tried = { threshold: this.threshold, key: this.#key };
    const span = seqs && { after: seqs[0] - 1, until: seqs[1] };
    const body = { settings: this.settings, ranges: this.#healthy, ...span };
    this.#start("Testing", "/backtest", body, (/** @type {BacktestResult} */ result) => {
      const { seq, score } = result.scores;
      const points = seq.map((at, i) => ({ seq: at, t: null, score: score[i] }));
      this.backtest = { ...result, ...tried, points };
      if (!seqs) this.#model.set({ span: Infinity, to: null, brush: null });
    });
  }

  async apply() {
    const { source, history } = this.#model;
    const { settings } = this;
    const ranges = this.#healthy;
    try {
      if (Object.keys(settings).length)
        history.receive({ type: "status", stream: await source.change("PATCH", "", settings) });
    } catch (error) {
      return this.#failed(error);
    }
    const applied = (/** @type {string} */ words) => (toast(words), this.close());
    if (!ranges.length) return applied("Saved.");
    this.#start("Learning", "/relearn", { ranges }, ({ samples }) =>
      applied(`The new model is in use. It learned ${count(samples, "healthy sample")}.`),
    );
  }

  async cancel() {
    const { job } = this;
    if (!job?.id || !(await this.#model.change("DELETE", `/jobs/${job.id}`))) return;
    if (this.job === job) this.job = null;
    this.set({});
  }

  /** @param {string} doing @param {string} path @param {object} body
   * @param {(result: any) => void} done */
  async #start(doing, path, body, done) {
    const job = (this.job = { doing, id: "", progress: null, done });
    this.set({});
    try {
      job.id = (await this.#model.source.change("POST", path, body)).job;
      this.#poll.request();
    } catch (error) {
      this.#failed(error);
    }
  }

  async #follow() {
    const { job } = this;
    if (!job?.id) return;
    /** @type {ServiceJob} */
    let found;
    try {
      found = await this.#model.source.change("GET", `/jobs/${job.id}`);
    } catch (error) {
      // The job outlives a lost connection, so anything but a refusal is tried again.
      if (error instanceof ApiError && (error.status < 400 || error.status >= 500)) throw error;
      return this.#failed(error);
    }
    if (job !== this.job) return;
    job.progress = found.waiting ? null : found.progress;
    if (found.state === "running") return void this.#poll.request();
    this.job = null;
    if (found.state === "error") this.set({ problem: `The job ended: ${found.error}.` });
    else if (this.open || job.doing !== "Testing") job.done(found.result);
  }

  /** @param {unknown} error */
  #failed(error) {
    this.job = null;
    if (!(error instanceof ApiError)) throw error;
    this.set({ problem: error.message });
  }
}
