// Every stream, the worst first.

import { allStreams } from "../data/api.js";
import { mostPressingFirst } from "../data/history.js";
import { DriftUnits } from "../data/units.js";
import { readAddress, streamAddress, writeQuery } from "../lib/address.js";
import { button, el, fill, icon, onChange, setText } from "../lib/dom.js";
import { count } from "../lib/format.js";
import { Job } from "../lib/job.js";
import { UPLOAD } from "./filedrop.js";
import { fleetRow, local } from "./fleetrow.js";
import { isShortcut } from "./help.js";
import { welcome } from "./welcome.js";
import { TONES, toneOf } from "./words.js";

const PAGE = 50;
const byName = new Intl.Collator("en", { numeric: true }).compare;
const ORDER = /** @type {Tone[]} */ (Object.keys(TONES));
const COLUMNS = ["State", "Stream", "What is happening", "Recent scores", "Score", "Last sample"];

/** @param {StreamSummary} stream */
const tone = (stream) => toneOf(stream, stream.incident);

/** @param {StreamSummary} stream @returns {Incident | undefined} */
const pressing = (stream) => mostPressingFirst(stream.incidents)[0];

/** Streams that are equally well keep the order of their names, so rows do not jump about.
 * @param {StreamSummary} a @param {StreamSummary} b */
const worstFirst = (a, b) =>
  ORDER.indexOf(tone(a)) - ORDER.indexOf(tone(b)) ||
  Number(!!pressing(a)?.acknowledged) - Number(!!pressing(b)?.acknowledged) ||
  (pressing(b)?.peak_score ?? 0) - (pressing(a)?.peak_score ?? 0) ||
  byName(a.name, b.name);

/** @param {import("./shell.js").Shell} shell
 * @param {{tokens: boolean, openLone: boolean}} options @returns {Page} */
export function fleetPage(shell, { tokens, openLone }) {
  const fleet = new Fleet();
  const element = el("div", "fleet");
  const layout = onChange();
  let closed = false;
  const job = new Job(async () => {
    const streams = await allStreams().catch((error) => {
      if (!closed) shell.setConnection("lost");
      throw error;
    });
    if (closed) return;
    if (openLone && streams.length === 1) return location.replace(streamAddress(streams[0].name));
    openLone &&= !streams.length;
    shell.setConnection("connected");
    layout(!streams.length, () =>
      fill(element, ...(streams.length ? fleet.parts : [welcome(tokens)])),
    );
    await fleet.update(streams);
  }, 1000);
  const timer = setInterval(() => document.hidden || job.request(), 2000);
  const pressed = (/** @type {KeyboardEvent} */ event) => {
    if (event.key !== "/" || !isShortcut(event)) return;
    event.preventDefault();
    fleet.search.focus();
  };
  addEventListener("keydown", pressed);
  job.request();
  return {
    element,
    close() {
      closed = true;
      job.stop();
      clearInterval(timer);
      removeEventListener("keydown", pressed);
    },
  };
}

class Fleet {
  /** @type {StreamSummary[]} */
  #streams = [];
  /** @type {Map<string, ReturnType<typeof fleetRow>>} */
  #rows = new Map();
  #units = new DriftUnits();
  #shown = PAGE;
  #only = readAddress().query.get("state");
  #tiles = el("div", "tiles");
  #tilesChanged = onChange();
  #list = el("div", "rows");
  #tally = el("span", "muted");
  #more = button("Show more", () => {
    this.#shown += 4 * PAGE;
    this.#render();
  });
  search = el("input", {
    type: "search",
    placeholder: "Search streams and blamed channels",
    "aria-label": "Search streams",
    value: readAddress().query.get("q"),
    oninput: () => this.#filter(this.#only),
  });
  parts = [
    this.#tiles,
    el(
      "section",
      "card",
      el(
        "header",
        "card-head",
        el(
          "div",
          "titled",
          el("h1", "", "Streams"),
          el("small", "muted", `Times in ${local.name}`),
        ),
        button("Add a file", () => (location.hash = UPLOAD)),
        this.search,
      ),
      el(
        "div",
        { class: "row heading", "aria-hidden": "true" },
        ...COLUMNS.map((name) => el("span", "", name)),
      ),
      this.#list,
      el("footer", "card-foot", this.#tally, this.#more),
    ),
  ];

  /** @param {StreamSummary[]} streams */
  async update(streams) {
    this.#streams = streams.sort(worstFirst);
    this.#render();
    const drifting = streams.filter(
      (stream) => this.#rows.has(stream.name) && pressing(stream)?.trend,
    );
    if (!drifting.length) return;
    await this.#units.learn(drifting.map(({ name }) => name));
    this.#render();
  }

  /** @param {string | null} only */
  #filter(only) {
    [this.#only, this.#shown] = [only, PAGE];
    const given = Object.entries({ q: this.search.value, state: only ?? "" });
    writeQuery(new URLSearchParams(given.filter(([, value]) => value)));
    this.#render();
  }

  #render() {
    const words = this.search.value.toLowerCase().split(/\s+/);
    const matching = this.#streams.filter((stream) => {
      const blamed = stream.incidents.map(({ channels }) => channels[0]?.name);
      const text = [stream.name, ...blamed].join(" ").toLowerCase();
      return (
        (!this.#only || tone(stream) === this.#only) && words.every((word) => text.includes(word))
      );
    });
    const shown = matching.slice(0, this.#shown);
    this.#rows = new Map(shown.map(({ name }) => [name, this.#rows.get(name) ?? fleetRow(name)]));
    for (const stream of shown) this.#rows.get(stream.name)?.update(stream, this.#units);
    fill(this.#list, ...[...this.#rows.values()].map((row) => row.element));
    const tally = `Showing ${count(shown.length)} of ${count(matching.length, "stream")}`;
    setText(this.#tally, matching.length ? tally : "No stream matches.");
    this.#more.hidden = shown.length === matching.length;
    const totals = ORDER.map(
      (each) => this.#streams.filter((stream) => tone(stream) === each).length,
    );
    this.#tilesChanged([totals, this.#only], () =>
      fill(this.#tiles, ...ORDER.map((each, i) => this.#tile(each, totals[i]))),
    );
  }

  /** @param {Tone} each @param {number} total */
  #tile(each, total) {
    const attributes = {
      class: `card tile ${total ? each : "none"}`,
      "data-key": each,
      "aria-pressed": `${this.#only === each}`,
      onclick: () => this.#filter(this.#only === each ? null : each),
    };
    return el(
      "button",
      attributes,
      el("span", "", icon(each), TONES[each]),
      el("b", "", count(total)),
    );
  }
}
