// The page that turns a file into a stream: see how it is read, correct that, and store it.

import { apiUrl, get, request } from "../data/api.js";
import { jobResult, postFile } from "../data/upload.js";
import { streamAddress } from "../lib/address.js";
import { button, el, fill, setText, toast } from "../lib/dom.js";
import { count, percent } from "../lib/format.js";
import { chooser, takeFile } from "./filedrop.js";
import { OptionsForm, inFormWords } from "./fileoptions.js";
import { fileSummary } from "./filesummary.js";

/** @param {number} bytes */
function size(bytes) {
  const large = bytes >= 2 ** 20;
  return `${+(bytes / 2 ** (large ? 20 : 10)).toFixed(1)} ${large ? "MB" : "kB"}`;
}

/** @param {string} file */
const streamName = (file) =>
  file
    .replace(/(\.\w{1,7})?(\.(gz|bz2|xz|zip))?$/i, "")
    .normalize("NFKD")
    .replace(/\p{M}/gu, "")
    .replace(/[^\w.:-]+/g, "-")
    .replace(/^[\W_]+|-+$/g, "")
    .slice(0, 200) || "recording";

/** @param {Role} role @returns {Page} */
export function uploadPage(role) {
  const element = el("section", "card upload");
  if (role === "read") {
    const reason = "Adding a file takes the write token, and yours may only read.";
    fill(element, el("h1", "", "Add a file"), el("p", "muted", reason));
    return { element, close() {} };
  }
  const limit = get("files/limits").then(
    (limits) => /** @type {number} */ (limits.bytes),
    () => Infinity,
  );
  /** @type {Upload | null} */
  let upload = null;

  async function show() {
    const file = takeFile();
    const most = await limit;
    upload?.close();
    const fits = file && file.size <= most;
    upload = fits ? new Upload(file, role) : null;
    const heading = el("h1", { tabindex: -1 }, fits ? file.name : "Add a file");
    const refusal = file && `${file.name} is ${size(file.size)}, which is past the limit. `;
    const zone = el(
      "div",
      "drop-zone",
      el("p", "", "Drop a recording here: CSV or other text, a workbook, JSON or Parquet."),
      chooser("Choose a file", "primary"),
      most < Infinity && el("small", "muted", `Up to ${size(most)}, packed or unpacked.`),
      refusal &&
        el("p", { class: "problem", role: "alert" }, refusal, "Send it with topostream replay."),
    );
    const head = el("header", "card-head", heading, upload && chooser("Another file"));
    fill(element, head, ...(upload?.parts ?? [zone]));
    if (file) heading.focus();
  }

  addEventListener("filegiven", show);
  show();
  return {
    element,
    close() {
      removeEventListener("filegiven", show);
      upload?.close();
    },
  };
}

class Upload {
  #file;
  #form;
  #work = new AbortController();
  /** The job's path, once the file has been sent. @type {string | null} */
  #job = null;
  #suggested = false;
  #summary = el("div", "file-summary");
  #problem = el("p", { class: "problem", role: "alert" });
  #bar = el("progress", { "aria-label": "Progress" });
  #stage = el("span", { class: "muted", role: "status" });
  #share = el("span", "muted");
  #cancel = button("Cancel", () => this.#stop());
  #progress = el("div", "file-progress", this.#stage, this.#bar, this.#share, this.#cancel);
  #existing = el("small", { class: "muted", id: "existing" });
  #name = el("input", {
    required: true,
    pattern: "[A-Za-z0-9][\\w.:\\-]{0,199}",
    title: "Letters, digits and . _ : -",
    "aria-describedby": "existing",
    oninput: () => this.#lookUpName(),
  });
  #submit = el("button", "primary", "Create the stream");
  #controls = el("fieldset", "file-controls");
  parts;

  /** @param {File} file @param {Role} role */
  constructor(file, role) {
    this.#file = file;
    this.#form = new OptionsForm(role === "admin", () => this.#preview());
    this.#name.value = streamName(file.name);
    const onsubmit = (/** @type {Event} */ event) => (event.preventDefault(), this.#store());
    const target = el("label", "field", "Stream", this.#name);
    const send = el("form", { class: "file-send", onsubmit }, target, this.#submit, this.#existing);
    fill(this.#controls, this.#summary, this.#problem, this.#form.element, send);
    this.parts = [this.#controls, this.#progress];
    this.#lookUpName();
    this.#preview();
  }

  /** Stop watching. A job that has begun carries on. */
  close() {
    this.#work.abort();
  }

  /** Give up whatever is under way, for new work. */
  #begin() {
    this.#work.abort();
    this.#work = new AbortController();
    this.#submit.disabled = true;
    setText(this.#problem, "");
    return this.#work.signal;
  }

  /** @param {string} stage empty for none @param {number} [share] */
  #report(stage, share) {
    this.#progress.hidden = !stage;
    this.#cancel.hidden = !this.#controls.disabled;
    setText(this.#stage, stage);
    setText(this.#share, share == null ? "" : percent(share));
    if (share == null) this.#bar.removeAttribute("value");
    else this.#bar.value = share;
  }

  async #preview() {
    const signal = this.#begin();
    const options = this.#form.values;
    this.#summary.ariaBusy = "true";
    this.#report("Reading");
    /** @param {number} share */
    const sent = (share) => (share < 1 ? this.#report("Sending", share) : this.#report("Reading"));
    try {
      const summary = await postFile(apiUrl("files/preview", options), this.#file, sent, signal);
      this.#show(summary, `${options.timezone ?? "UTC"}`);
    } catch (error) {
      if (signal.aborted) return;
      const { message } = /** @type {Error} */ (error);
      // Without the ticks on show, there would be no way to take back the one that did this.
      const undone = this.#form.ticks.size > 0 ? " The ticks on columns are undone." : "";
      this.#form.ticks.clear();
      fill(
        this.#summary,
        button("Read it again", () => this.#preview()),
      );
      setText(this.#problem, `${inFormWords(message).replace(/\.?$/, ".")}${undone}`);
      this.#form.pointAt(message);
    }
    this.#summary.ariaBusy = "false";
    this.#report("");
  }

  /** @param {FileSummary} summary @param {string} timezone */
  #show(summary, timezone) {
    if (summary.suggested_interval && !this.#suggested) {
      this.#suggested = true;
      this.#form.suggest("interval", summary.suggested_interval);
    }
    const { interval } = this.#form.values;
    const notes = summary.notes.map((note) =>
      interval ? note.replace("--interval puts", `an --interval of ${interval} puts`) : note,
    );
    /** @param {number} column @param {boolean} wanted */
    const tick = (column, wanted) => {
      // A second click goes back to what the reader would do by itself.
      if (!this.#form.ticks.delete(column)) this.#form.ticks.set(column, wanted);
      this.#preview();
    };
    fill(this.#summary, ...fileSummary({ ...summary, notes }, timezone, tick));
    this.#form.offerColumns(summary.columns.map(([name]) => name));
    this.#form.pointAt("");
    this.#submit.disabled = false;
  }

  /** Say so if the name is taken. The list is asked, since the stream itself would be a 404. */
  async #lookUpName() {
    const name = this.#name.value;
    const query = { after: name.slice(0, -1), limit: 1000 };
    const page = await get("streams", query).catch(() => null);
    if (name !== this.#name.value) return;
    const taken = page?.streams.some((/** @type {StreamSummary} */ each) => each.name === name);
    setText(this.#submit, taken ? "Add to the stream" : "Create the stream");
    const warning =
      "This stream exists. The samples go after its own, and a new interval restarts its learning.";
    setText(this.#existing, taken ? warning : "");
  }

  async #store() {
    const signal = this.#begin();
    const name = this.#name.value;
    const path = `streams/${encodeURIComponent(name)}`;
    const url = apiUrl(`${path}/files`, this.#form.values);
    this.#controls.disabled = true;
    this.#report("Sending", 0);
    this.#cancel.focus();
    try {
      const { job } = await postFile(url, this.#file, (x) => this.#report("Sending", x), signal);
      this.#job = `${path}/jobs/${job}`;
      /** @param {number} share @param {boolean} waiting */
      const progress = (share, waiting) =>
        waiting ? this.#report("Waiting for a worker") : this.#report("Storing and scoring", share);
      const result = await jobResult(this.#job, progress, signal);
      location.hash = `${streamAddress(name)}?span=all`;
      const warning = result.notes.find((note) =>
        /^the units were not|the stream has it/.test(note),
      );
      toast(`Stored ${count(result.stored ?? 0, "sample")}. ${inFormWords(warning ?? "")}`);
    } catch (error) {
      const kept = this.#job ? " Any samples that were already stored stay in the stream." : "";
      const { message } = /** @type {Error} */ (error);
      setText(this.#problem, inFormWords(message).replace(/\.?$/, ".") + kept);
      this.#job = null;
      this.#controls.disabled = false;
      this.#submit.disabled = false;
      this.#submit.focus();
      this.#report("");
      this.#lookUpName();
    }
  }

  #stop() {
    if (!this.#job) this.#work.abort();
    else request("DELETE", apiUrl(this.#job)).catch((error) => toast(error.message));
  }
}
