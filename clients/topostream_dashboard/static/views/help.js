import { el, showDialog } from "../lib/dom.js";

const TOPICS = [
  [
    "Scores",
    "From 0 to 1: how far a sample is from what this stream normally does. Scores above the alarm line make an incident, which names the channels to blame. A lasting change becomes a standing incident, which stays open but no longer alarms.",
  ],
  [
    "Maps",
    "A region is a mode. A hollow dot is a state with no scored visit in the time shown, and a dotted line joins like states that are drawn far apart. On the map of noise, a surprise above 3 is strange; click a disc to see its samples.",
  ],
  [
    "A wrong alarm",
    "Choose the incident to call it normal or mute its sensor. Or open Tune to learn from healthy ranges, backtest other settings, or go back to an earlier model.",
  ],
  ["Sharing", "The page's address holds your view."],
];

const HELP = [
  ["Drag", "Select on the timeline or a map. The other views highlight the same samples."],
  ["Shift + drag", "Pan the timeline or a map."],
  ["Ctrl + wheel", "Zoom the timeline or a map. A touchpad's pinch does too."],
  [
    "← →",
    "Go back or forward in time. On a map, step through its nodes, samples or cycles. In Trends, move the cursor.",
  ],
  ["Shift + ← →", "On the timeline, grow or shrink a selection."],
  ["Enter", "On a map, select around the marked place."],
  ["+ −", "Zoom in or out."],
  ["P", "Pause, or return to live."],
  ["Esc", "Clear the selection."],
  ["/", "Search."],
];

export function showHelp() {
  const rows = HELP.flatMap(([keys, does]) => [
    el("dt", "", el("kbd", "", keys)),
    el("dd", "", does),
  ]);
  const topics = TOPICS.map(([name, words]) => el("p", "", el("b", "", `${name}. `), words));
  showDialog("Help", ...topics, el("dl", "shortcuts", ...rows));
}

/** Whether a key press is free to be a shortcut. @param {KeyboardEvent} event */
export function isShortcut(event) {
  const taken = event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey;
  const typing = event.target instanceof Element && event.target.closest("input, select, dialog");
  return !taken && !typing;
}
