// Like machines side by side: which is the odd one, and in which channel.

import { allStreams, ApiError, apiUrl, request } from "../data/api.js";
import { families } from "../data/families.js";
import { fleetMap, relationPlot } from "../draw/fleetplots.js";
import { readAddress, streamAddress, writeQuery } from "../lib/address.js";
import { button, el, fill, icon, setText } from "../lib/dom.js";
import { count, percent, score } from "../lib/format.js";
import { Job } from "../lib/job.js";
import { differenceSentence, shortWords, skippedWords, verdict } from "./comparewords.js";
import { key } from "./legend.js";
import { asPattern, labelled } from "./sections.js";
import { given, timeFilter } from "./timefilter.js";

const PAGE = 50;
const READINGS = 200;
// A thousand streams on a busy machine.
const PATIENCE = 120000;

/** @param {string} title @param {string} kind @param {...import("../lib/dom.js").Child} children */
const card = (title, kind, ...children) =>
  el(
    "section",
    { class: `card ${kind}`, "aria-label": title },
    el("header", "card-head", el("h2", "", title)),
    ...children,
  );

/** @param {ReturnType<typeof verdict>} words */
const banner = ({ tone, headline, detail }) =>
  el(
    "section",
    `card status ${tone}`,
    el("span", "badge", icon(tone)),
    el("div", "verdict", el("h2", "", headline), el("p", "", detail)),
  );

/** @returns {Page} */
export function comparePage() {
  const { query } = readAddress();
  const view = { stream: query.get("stream") ?? "", channel: query.get("channel") ?? "" };
  /** @type {Comparison} */
  let comparison = { streams: [], skipped: [] };
  let [shown, closed, guessed] = [PAGE, false, false];
  /** What the comparison on show was asked with. @type {Record<string, string>} */
  let asked = {};
  const suggestions = el("datalist", { id: "families" });
  const match = el("input", {
    type: "search",
    placeholder: "pump-*",
    list: suggestions.id,
    maxlength: 1000,
    value: query.get("match"),
  });
  const times = timeFilter(query, "Their latest week");
  const summary = el("div", { role: "status" }, el("p", "empty", "Comparing…"));
  const results = el("div", "comparison");
  const submit = el("button", "primary", "Compare");
  const remember = () => writeQuery(new URLSearchParams(given({ ...asked, ...view })));

  /** @param {string} stream @param {string} [channel] */
  function choose(stream, channel = "") {
    Object.assign(view, { stream, channel });
    remember();
    render();
  }

  /** @param {ComparedStream} stream @param {ComparedStream} chosen */
  function row(stream, chosen) {
    const { name, odd, oddness } = stream;
    const bar = el("i");
    bar.style.width = percent(oddness);
    const attributes = { "data-key": name, "aria-pressed": `${stream === chosen}` };
    return el(
      "li",
      odd ? "alarm" : "",
      el(
        "button",
        { ...attributes, onclick: () => choose(name) },
        el("b", { title: name }, name),
        el("span", "oddness", el("span", "bar-of", bar), score(oddness)),
        el("small", odd ? "" : "muted", odd && "Odd: ", shortWords(stream)),
      ),
    );
  }

  /** @param {ComparedStream} chosen */
  function ranking(chosen) {
    const { streams, skipped } = comparison;
    const rows = streams.filter((stream, i) => i < shown || stream === chosen);
    const left = skipped.slice(0, shown).map((each) => el("p", "muted small", skippedWords(each)));
    function showMore() {
      shown += 4 * PAGE;
      render();
    }
    const list = el("ul", "", ...rows.map((stream) => row(stream, chosen)));
    const more = Math.max(streams.length, skipped.length) > shown && button("Show more", showMore);
    const tally = `${count(skipped.length, "stream")} left out, for the reasons at the end`;
    const foot = skipped.length > 0 && el("footer", "card-foot muted small", tally);
    return card("Oddest first", "ranking", el("div", "scroller", list, ...left, more), foot);
  }

  /** @param {ComparedStream} chosen */
  function evidence(chosen) {
    const { name, channels, samples } = chosen;
    const difference = channels.find((each) => each.name === view.channel) ?? channels[0];
    const chips = channels.map((each) => {
      const attributes = { "data-key": `/${each.name}`, "aria-pressed": `${each === difference}` };
      const onclick = () => choose(name, each.name);
      const share = el("span", "muted", percent(each.share));
      return el("button", { ...attributes, onclick }, el("span", "", each.name), share);
    });
    const address = `${streamAddress(name)}?${new URLSearchParams({ channel: difference.name })}`;
    const own = key(chosen.odd ? "dot alarm" : "dot own", "This machine");
    return card(
      "Where does it differ most?",
      "evidence",
      el("p", "muted", el("b", "", `${name}: `), differenceSentence(difference)),
      relationPlot(comparison.streams, chosen, difference),
      el("div", "legend", own, key("dot peers", "The others")),
      chips.length > 1 && el("div", "actions", ...chips),
      el(
        "footer",
        "card-foot",
        el("a", { href: address }, `Open ${name}`),
        el("small", "muted", `From ${count(samples, "sample")}`),
      ),
    );
  }

  function render() {
    const { streams } = comparison;
    const chosen = streams.find(({ name }) => name === view.stream) ?? streams[0];
    if (!chosen) return fill(results);
    const scrolled = results.querySelector(".scroller")?.scrollTop ?? 0;
    const map = card(
      "Which one is not like the others?",
      "machines",
      el("p", "muted", "The further out, the odder. Machines with the same fault lie together."),
      fleetMap(streams, chosen, choose),
      el(
        "div",
        "legend",
        key("dot own", "Machine"),
        key("dot alarm", "Odd"),
        key("dot zone", "Normal range"),
      ),
    );
    fill(results, ranking(chosen), map, evidence(chosen));
    results.querySelector(".scroller")?.scrollTo(0, scrolled);
  }

  async function guess() {
    const found = families((await allStreams()).map(({ name }) => name));
    fill(suggestions, ...found.slice(0, 50).map(({ pattern }) => el("option", { value: pattern })));
    const family = found.find(({ members }) => members.includes(view.stream)) ?? found[0];
    match.value ||= family?.pattern ?? "*";
    guessed = true;
  }

  const job = new Job(async () => {
    results.ariaBusy = "true";
    setText(submit, "Comparing…");
    try {
      if (!guessed) await guess();
      const text = match.value.trim() || "*";
      const wanted = given({ match: asPattern(text), ...times.range(), readings: `${READINGS}` });
      const chosenTimes = times.chosen();
      comparison = await request("GET", apiUrl("compare", wanted), undefined, PATIENCE);
      asked = { match: text, ...chosenTimes };
      fill(summary, banner(verdict(comparison, text)));
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      comparison = { streams: [], skipped: [] };
      const detail = error.message.replace(/^./, (letter) => letter.toUpperCase());
      fill(summary, banner({ tone: "error", headline: "These cannot be compared now", detail }));
    }
    if (closed) return;
    results.ariaBusy = "false";
    setText(submit, "Compare");
    if (asked.match) remember();
    render();
  }, 200);

  /** @param {Event} event */
  function onsubmit(event) {
    event.preventDefault();
    Object.assign(view, { stream: "", channel: "" });
    job.request();
  }
  job.request();
  document.title = "Compare · topostream";
  const fields = [labelled("Streams", match), suggestions, ...times.elements, submit];
  const title = el("header", "card-head", el("h1", "", "Compare like machines"));
  const form = el("section", "card", title, el("form", { class: "filters", onsubmit }, ...fields));
  return {
    element: el("div", "compare", form, summary, results),
    close() {
      closed = true;
      job.stop();
    },
  };
}
