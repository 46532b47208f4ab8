// Readings against what was expected, under the score: the channels to blame, or one chosen.

import { trendNames } from "../data/trends.js";
import {
  band,
  clipped,
  linear,
  padded,
  paint,
  roundTicks,
  stroke,
  text,
  trace,
  xAxis,
  yAxis,
} from "../draw/marks.js";
import { el, fill, iconButton, onChange, setText } from "../lib/dom.js";
import { extent, percent } from "../lib/format.js";
import { palette } from "../lib/theme.js";
import { key } from "./legend.js";
import { showSensor } from "./sensorsettings.js";
import { Track } from "./track.js";

/** @typedef {import("../data/model.js").Model} Model */

const BUCKETS = 1000;
// A channel with less of the blame than this is not worth a chart.
const MIN_SHARE = 0.12;

/** @param {Model} model @param {Pair} range */
function channelsToShow(model, range) {
  const { view, stream, incident, history, ongoing } = model;
  const blamed = incident?.channels.filter(
    ({ share }, i) => i === 0 || (i < 3 && share >= MIN_SHARE),
  );
  const inView = history.incidents.filter(({ id }) => id <= range[1]);
  const pressing = ongoing.filter(({ id }) => id <= range[1]);
  const [telling] =
    view.span === Infinity
      ? inView.toSorted((a, b) => b.peak_score - a.peak_score)
      : [...(view.to == null ? pressing : []), ...inView];
  const known = (/** @type {(string | null | undefined)[]} */ names) =>
    names.filter((name) => name != null).filter((name) => stream.channels.includes(name));
  const asked = known([view.channel, ...(blamed ?? []).map(({ name }) => name)]);
  const trends = trendNames(model);
  if (trends.length) return [...new Set(asked)].filter((name) => !trends.includes(name));
  return asked.length
    ? [...new Set(asked)]
    : known([telling?.channels[0]?.name, stream.channels[0]]).slice(0, 1);
}

/** One chart, which outlives a change of channel: a new canvas would be blank for a frame, and
 * its measuring would draw the whole page again. @param {Model} model */
function strip(model) {
  const track = new Track(model, "readings", "");
  const share = el("span", "muted blame");
  const legend = el("span", "legend", key("solid", "Observed"), key("dashed", "Expected"));
  const head = el("div", "track-head");
  const headChanged = onChange();

  /** @param {string} name */
  function entitle(name) {
    const { unit } = model.info(name);
    const blame = model.incident?.channels.find((found) => found.name === name);
    setText(share, blame ? `${percent(blame.share)} of the blame` : "");
    headChanged([name, unit], () =>
      fill(
        head,
        el("b", { title: name }, name),
        unit && el("span", "muted", unit),
        model.source.may("admin") &&
          iconButton("settings", `Set up ${name}`, () => showSensor(model, name)),
        share,
        legend,
      ),
    );
  }

  /** @param {Frame} frame @param {string} name @param {Readings | null} readings */
  function render(frame, name, readings) {
    track.channel = name;
    entitle(name);
    const values = readings?.channels.find((found) => found.name === name);
    const label = `${name}, observed against expected: ${values?.min.length ?? 0} readings`;
    const { context, area, x, ticks } = track.begin(frame, label, 5, 5);
    xAxis(context, area, x, ticks, false);
    if (!readings || !values) return;
    const xs = readings.seq.map((seq, i) => x((seq + readings.last_seq[i]) / 2));
    if (values.min.every((value) => value == null)) {
      return text(
        context,
        "No readings here",
        (area.left + area.right) / 2,
        area.bottom / 2,
        "center",
      );
    }
    const range = padded(extent(values.min, values.max, values.expected));
    const y = linear(range, [area.bottom, area.top]);
    yAxis(context, area, y, roundTicks(range, 3));
    clipped(context, area, () => {
      track.shade(frame, area);
      const exact = values.min.every((value, i) => value === values.max[i]);
      if (!exact) {
        band(context, xs, values.min, values.max, y);
        paint(context, palette.accent, 0.6);
      }
      for (const edge of exact ? [values.min] : [values.min, values.max]) {
        trace(context, xs, edge, y);
        stroke(context, palette.accent, 1.25);
      }
      trace(context, xs, values.expected, y);
      stroke(context, palette.text, 1, 0.7, [3, 3]);
      track.highlight(frame, area);
    });
  }
  return { element: el("div", "", head, track.surface.element), render };
}

/** @param {Model} model @returns {Panel} */
export function readingsPanel(model) {
  const element = el("div", "strips");
  /** @type {Readings | null} */
  let readings = null;
  /** @type {string[]} */
  let names = [];
  /** @type {ReturnType<typeof strip>[]} */
  let strips = [];
  const job = model.job(async () => {
    const [from, to] = model.history.range;
    if (names.length && to >= from)
      readings = await model.source.readings([from, to], BUCKETS, names);
  }, 200);
  const rangeChanged = onChange();

  /** @param {Frame} frame */
  function render(frame) {
    const [from, to] = frame.range;
    names = channelsToShow(model, frame.range);
    if (names.length !== strips.length) {
      strips = names.map((_, i) => strips[i] ?? strip(model));
      fill(element, ...strips.map((each) => each.element));
    }
    // A long live range is read again only once it has moved by a bucket or two.
    const grain = 2 ** Math.max(0, Math.floor(Math.log2((to - from) / (BUCKETS / 2))));
    rangeChanged(
      [names, Math.floor(from / grain), Math.floor(to / grain), model.history.loads],
      () => job.request(),
    );
    strips.forEach((each, i) => each.render(frame, names[i], readings));
  }
  return { element, render };
}
