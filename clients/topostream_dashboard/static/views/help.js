import { el, showDialog } from "../lib/dom.js";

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
  showDialog(
    "Help",
    el(
      "p",
      "muted",
      "Every sample gets a score from 0 to 1: how far it is from what this stream normally does. " +
        "Scores above the alarm line make an incident, which names the channels to blame. " +
        "A lasting change settles into a standing one, which stays open but no longer alarms. " +
        "On the map of states, a hollow dot has no scored visit in the time shown, and a tear joins like states that are drawn far apart. " +
        "On the map of noise, a surprise above 3 is strange; click a disc to see its samples. " +
        "The page's address holds your view, so you can share it.",
    ),
    el("dl", "shortcuts", ...rows),
  );
}

/** Whether a key press is free to be a shortcut. @param {KeyboardEvent} event */
export function isShortcut(event) {
  const taken = event.defaultPrevented || event.ctrlKey || event.metaKey || event.altKey;
  const typing = event.target instanceof Element && event.target.closest("input, select, dialog");
  return !taken && !typing;
}
