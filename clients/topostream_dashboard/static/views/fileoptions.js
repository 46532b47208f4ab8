// The form that corrects how a file is read. Each field is an option of the upload.

import { el } from "../lib/dom.js";

/** Each option's label, and its choices or an example.
 * @type {Record<string, [string, string | string[]]>} */
const FIELDS = {
  time: ["Time column", "automatic"],
  timezone: ["Time zone", "UTC"],
  dates: ["Order of dates", ["day-first", "month-first", "year-first"]],
  time_format: ["Time format", "%d/%m/%Y %H:%M"],
  year: ["Year", "if dates have none"],
  interval: ["Interval", "such as 10s"],
  decimal: ["Decimal mark", ["point", "comma"]],
  missing: ["No reading", "such as -200; -999"],
  good: ["Good quality", "such as 192; OK"],
  sensor: ["Sensor column", "in a long table"],
  sheet: ["Sheet", "of a workbook"],
  header: ["Header line", "0 for none"],
  separator: ["Separator", "such as ; or tab"],
  encoding: ["Encoding", "such as cp1250"],
  ignore: ["Leave out", "columns, with ; between"],
  as_written: ["Keep times as written", ["true"]],
};
const LISTS = ["time", "missing", "good", "ignore"];
// A flag in one of the reader's messages, but not inside quoted text from the file.
const FLAG = /'[^']*'|--([a-z-]+)=?/g;

/** @param {string | undefined} flag */
const optionOf = (flag) => {
  const key = flag?.replaceAll("-", "_") ?? "";
  return Object.hasOwn(FIELDS, key) ? key : null;
};

/** A message of the reader's, with the form's labels in place of the command's flags.
 * @param {string} message */
export function inFormWords(message) {
  const text = message.replace(FLAG, (all, flag) => {
    const key = optionOf(flag);
    return key ? `“${FIELDS[key][0]}”${all.endsWith("=") ? " " : ""}` : all;
  });
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export class OptionsForm {
  /** @type {Map<string, HTMLInputElement | HTMLSelectElement>} */
  #controls = new Map();
  #columns = el("datalist", { id: "file-columns" });
  /** Columns that the user has ticked or unticked, by number. @type {Map<number, boolean>} */
  ticks = new Map();
  element;

  /** @param {boolean} admin @param {() => void} changed */
  constructor(admin, changed) {
    const zones = Intl.supportedValuesOf("timeZone").map((value) => el("option", { value }));
    const fields = Object.keys(FIELDS)
      .filter((key) => admin || key !== "interval")
      .map((key) => el("label", "field", FIELDS[key][0], this.#control(key)));
    this.element = el(
      "details",
      { class: "file-options", onchange: changed },
      el("summary", "", "Correct how it is read"),
      el("div", "file-fields", ...fields),
      el("datalist", { id: "file-zones" }, ...zones),
      this.#columns,
    );
  }

  /** @returns {FileOptions} */
  get values() {
    /** @type {FileOptions} */
    const values = {};
    for (const [key, { value }] of this.#controls) {
      const parts = value.split(";").map((part) => part.trim());
      values[key] = LISTS.includes(key) ? parts.filter(Boolean) : value.trim() || undefined;
    }
    /** @param {boolean} wanted */
    const ticked = (wanted) => [...this.ticks].flatMap(([n, on]) => (on === wanted ? `${n}` : []));
    return { ...values, ignore: [...(values.ignore ?? []), ...ticked(false)], keep: ticked(true) };
  }

  /** Fill a field that is empty, if the form has it. @param {string} key @param {string} value */
  suggest(key, value) {
    const control = this.#controls.get(key);
    if (control && !control.value) control.value = value;
  }

  /** @param {string[]} names */
  offerColumns(names) {
    this.#columns.replaceChildren(...names.map((value) => el("option", { value })));
  }

  /** Open the form at the field that a message asks for. @param {string} message */
  pointAt(message) {
    const named = [...message.matchAll(FLAG)].map((match) => optionOf(match[1]));
    const key = named.find(Boolean) ?? message.split(":")[0];
    for (const [each, control] of this.#controls) control.ariaInvalid = `${each === key}`;
    if (!message) return;
    this.element.open = true;
    this.#controls.get(key)?.focus();
  }

  /** @param {string} key */
  #control(key) {
    const [, kind] = FIELDS[key];
    const list = key === "timezone" ? "file-zones" : /^(time|sensor)$/.test(key) && "file-columns";
    const control = Array.isArray(kind)
      ? el(
          "select",
          "",
          el("option", "", key === "as_written" ? "no" : "automatic"),
          ...kind.map((value) => el("option", { value }, value === "true" ? "yes" : value)),
        )
      : el("input", { placeholder: kind, list, autocomplete: "off", spellcheck: "false" });
    // `el` leaves an empty attribute out, and the option would then have its text as its value.
    control.querySelector("option")?.setAttribute("value", "");
    this.#controls.set(key, control);
    return control;
  }
}
