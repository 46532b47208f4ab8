// The tabs of the pages that span streams, and what those pages share.

import { COMPARE, FLEET, INCIDENTS } from "../lib/address.js";
import { el } from "../lib/dom.js";

const SECTIONS = { [FLEET]: "Streams", [INCIDENTS]: "Incidents", [COMPARE]: "Compare" };

/** A page under the tabs. @param {string} path its address @param {Page} page @returns {Page} */
export function section(path, page) {
  const links = Object.entries(SECTIONS).map(([href, name]) =>
    el("a", { href, "data-key": href, "aria-current": href === path && "page" }, name),
  );
  const tabs = el("nav", { class: "sections", "aria-label": "Sections" }, ...links);
  return { element: el("div", "plant", tabs, page.element), close: () => page.close() };
}

/** The way there from a stream's page. @param {string} name */
export const sectionLinks = (name) => [
  el("a", { href: INCIDENTS }, "All incidents"),
  el("a", { href: `${COMPARE}?${new URLSearchParams({ stream: name })}` }, "Compare machines"),
];

/** What was typed, as a pattern: plain text is looked for anywhere in a name. @param {string} text */
export const asPattern = (text) => (!text || /[*?[,]/.test(text) ? text : `*${text}*`);

/** @param {string} label @param {HTMLElement} control */
export const labelled = (label, control) =>
  el("label", "field", el("span", "muted small", label), control);

/** @param {string} name @param {Record<string, string>} choices by value @param {string | null} value */
export function choice(name, choices, value) {
  const options = Object.entries(choices).map(([key, words]) =>
    el("option", { selected: key === value }, words),
  );
  Object.keys(choices).forEach((key, i) => (options[i].value = key));
  return el("select", { name }, ...options);
}
