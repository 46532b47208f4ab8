// What to do when there is no stream yet.

import { apiUrl } from "../data/api.js";
import { button, el, toast } from "../lib/dom.js";
import { chooser } from "./filedrop.js";

/** @param {string} command */
function copyable(command) {
  const code = el("code", "", command);
  async function copy() {
    try {
      await navigator.clipboard.writeText(command);
      toast("Copied.");
    } catch {
      // Plain HTTP to another machine has no clipboard.
      getSelection()?.selectAllChildren(code);
      toast("Selected: copy it with your keyboard.");
    }
  }
  return el("div", "command", el("pre", "", code), button("Copy", copy));
}

/** @param {boolean} tokens whether the service needs one */
export function welcome(tokens) {
  const curl = [
    `curl ${apiUrl("streams/my-machine/samples")}`,
    ...(tokens ? ['-H "Authorization: Bearer $TOPOSTREAM_TOKEN"'] : []),
    "-H 'Content-Type: application/json'",
    `-d '{"temperature": 21.5, "flow": 3.2}'`,
  ];
  const root = new URL(".", document.baseURI).href.slice(0, -1);
  return el(
    "section",
    "card notice",
    el("h1", "", "Send your first sample"),
    el(
      "p",
      "muted",
      "There is nothing to set up: the first sample creates a stream, and it opens here.",
    ),
    copyable(curl.join(" \\\n  ")),
    el(
      "div",
      "drop-zone",
      el("p", "", "Or drop a recording here: a CSV file, a workbook, a historian's export."),
      chooser("Choose a file", "primary"),
    ),
    el("p", "muted", "From a terminal, a recording of any size goes like this:"),
    copyable(`topostream replay recording.csv --stream my-machine --url ${root}`),
    el(
      "p",
      "muted",
      "Every way to send is in the ",
      el("a", { href: "docs" }, "API reference"),
      ".",
    ),
  );
}
