// A comparison of like machines, in plain words.

import { count, number } from "../lib/format.js";

export const DIFFERS = {
  high: "reads high",
  low: "reads low",
  erratic: "is erratic",
  stuck: "is stuck",
  unresponsive: "does not follow the load",
};
// Healthy machines are seldom beyond this.
const NOTABLE = 0.4;
const and = new Intl.ListFormat("en-GB");

/** @param {ComparedStream} stream */
export const shortWords = ({ oddness, channels: [first] }) =>
  oddness < NOTABLE ? "Like the others" : `${first.name} ${DIFFERS[first.kind]}`;

/** @param {Difference} difference */
export function differenceSentence({ name, kind, observed, expected, unit, given }) {
  const step = Math.abs(observed - expected);
  const [saw, wanted] = [observed, expected].map((v) => `${number(v, step)} ${unit ?? ""}`.trim());
  if (kind === "erratic") return `${name} has a noise of ${saw}, where the others have ${wanted}.`;
  if (kind === "high" || kind === "low") {
    const same = given.length ? ` at the same ${and.format(given.slice(0, 2))}` : "";
    return `${name} reads ${saw}, where the others would read ${wanted}${same}.`;
  }
  const moves = kind === "stuck" ? "stays the same" : `changes by ${saw}`;
  return `${name} ${moves}, where the others' would change by ${wanted}.`;
}

/** @param {Comparison} comparison @param {string} match
 * @returns {{tone: Tone, headline: string, detail: string}} */
export function verdict({ streams, skipped }, match) {
  const [first] = streams;
  if (!first) {
    return skipped.length
      ? { tone: "warming", headline: "Nothing to compare yet", detail: skippedWords(skipped[0]) }
      : {
          tone: "silent",
          headline: `No stream matches ${match}`,
          detail: "* stands for any text.",
        };
  }
  const odd = streams.filter((stream) => stream.odd);
  const [blamed] = (odd[0] ?? first).channels;
  const evidence = differenceSentence(blamed);
  if (odd.length === 1) {
    const headline = `${odd[0].name} is the odd one: look at ${blamed.name}`;
    return { tone: "alarm", headline, detail: evidence };
  }
  if (odd.length) {
    const headline = `${count(odd.length)} of ${count(streams.length)} machines are odd`;
    return { tone: "alarm", headline, detail: `The oddest is ${odd[0].name}: ${evidence}` };
  }
  if (first.oddness > 0.5) {
    const detail = `In ${first.name}, ${evidence} It takes a third machine to say which is wrong.`;
    return { tone: "silent", headline: `Two machines differ in ${blamed.name}`, detail };
  }
  const detail =
    first.oddness < NOTABLE
      ? "As far as their loads let them be compared, their channels agree in the same way."
      : `${first.name} comes nearest to being odd: ${evidence}`;
  return { tone: "normal", headline: `No odd one among ${count(streams.length)} machines`, detail };
}

/** @param {Comparison["skipped"][number]} skipped */
export const skippedWords = ({ name, reason }) => `${name} is left out: ${reason}.`;
