// A form's fields for a range of time: the last hour, say, or two dates in the reader's zone.

import { el } from "../lib/dom.js";
import { isTime } from "../lib/zone.js";
import { local } from "./fleetrow.js";
import { choice, labelled } from "./sections.js";

/** @type {Record<string, [string, number]>} */
const RECENT = {
  "1h": ["Last hour", 3600],
  "1d": ["Last 24 hours", 86400],
  "7d": ["Last 7 days", 7 * 86400],
  "30d": ["Last 30 days", 30 * 86400],
};

/** @param {URLSearchParams} query holds `last`, or `from` and `to` in epoch seconds
 * @param {string} none what it means to choose no range */
export function timeFilter(query, none) {
  const dates = ["from", "to"].map((name) => {
    const t = parseFloat(query.get(name) ?? "");
    const value = isTime(t) && new Date(local.wall(t) * 1000).toISOString().slice(0, 16);
    return el("input", { type: "datetime-local", name, value });
  });
  const recent = Object.entries(RECENT).map(([key, [words]]) => [key, words]);
  const last = choice(
    "last",
    { "": none, ...Object.fromEntries(recent), dates: "Between dates" },
    dates.some((input) => input.value) ? "dates" : query.get("last"),
  );
  const fields = [labelled("From", dates[0]), labelled("To", dates[1])];
  const showDates = () => fields.forEach((field) => (field.hidden = last.value !== "dates"));
  last.addEventListener("input", showDates);
  showDates();

  function between() {
    const [from, to] = dates.map(({ valueAsNumber }) =>
      Number.isFinite(valueAsNumber) ? `${local.instant(valueAsNumber / 1000)}` : "",
    );
    return { from, to };
  }
  return {
    elements: [labelled("When", last), ...fields],
    /** For the address. @returns {Record<string, string>} */
    chosen: () => (last.value === "dates" ? between() : { last: last.value }),
    /** For the service. @returns {Record<string, string>} */
    range() {
      if (last.value === "dates") return between();
      return last.value ? { from: `${Math.floor(Date.now() / 1000) - RECENT[last.value][1]}` } : {};
    },
  };
}

/** Without the empty ones. @param {Record<string, string>} fields */
export const given = (fields) =>
  Object.fromEntries(Object.entries(fields).filter(([, value]) => value));
