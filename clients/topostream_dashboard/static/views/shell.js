// The bar along the top, and the page below it.

import { hideTip } from "../draw/tooltip.js";
import { closeDialogs, el, fill, icon, iconButton, setText } from "../lib/dom.js";
import { startTheme, toggleTheme } from "../lib/theme.js";
import { showHelp } from "./help.js";
import { sectionLinks } from "./sections.js";

const WORDS = {
  connecting: "Connecting",
  connected: "Connected",
  lost: "Disconnected",
  missing: "",
};

export class Shell {
  /** @type {Page | null} */
  #page = null;
  #crumbs = el("nav", { class: "crumbs", "aria-label": "Breadcrumb" });
  #elsewhere = el("span", "elsewhere");
  #connection = el("span", "connection");
  #account = el("span", "account");
  #main = el("main");
  #warning = el(
    "div",
    { class: "disconnected", role: "alert", hidden: true },
    "Disconnected from the service, so what you see may be out of date. Reconnecting…",
  );
  #fleet;

  /** @param {string | null} fleet the address of the list of streams; null in a report */
  constructor(fleet) {
    this.#fleet = fleet;
    startTheme();
    const brand = [el("span", "logo", icon("logo")), el("span", "wordmark", "topostream")];
    const bar = el(
      "header",
      "bar",
      el("a", { class: "brand", href: fleet, "aria-label": "topostream" }, ...brand),
      this.#crumbs,
      this.#elsewhere,
      fleet && this.#connection,
      this.#account,
      iconButton("help", "Help", showHelp),
      iconButton("theme", "Switch between light and dark", toggleTheme),
    );
    document.body.append(el("div", "top", bar, this.#warning), this.#main);
  }

  /** @param {string | null} name the stream's, if the page has one @param {() => Page} build */
  show(name, build) {
    this.#page?.close();
    hideTip();
    closeDialogs();
    document.title = name ? `${name} · topostream` : "topostream";
    const parent = this.#fleet
      ? el("a", { href: this.#fleet }, "Streams")
      : el("span", "", "Report");
    fill(this.#crumbs, name && parent, name && el("h1", { title: name }, name));
    fill(this.#elsewhere, ...(name && this.#fleet ? sectionLinks(name) : []));
    this.setConnection("missing");
    this.#page = build();
    fill(this.#main, this.#page.element);
  }

  /** @param {Connection} state */
  setConnection(state) {
    if (this.#connection.dataset.state === state) return;
    this.#connection.dataset.state = state;
    setText(this.#connection, WORDS[state]);
    this.#warning.hidden = state !== "lost";
    this.#main.classList.toggle("stale", state === "lost");
  }

  /** @param {Node[]} children */
  setAccount(children) {
    fill(this.#account, ...children);
  }
}
