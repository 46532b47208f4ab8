// Colour scales. None sets red against green, and each also changes in lightness.

import { clamp } from "../lib/format.js";
import { palette } from "../lib/theme.js";

export const STEPS = 32;
export const MODE_COLOURS = 12;

/** @param {string[]} stops @param {number} steps */
function ramp(stops, steps) {
  const rgb = stops.map((hex) => [1, 3, 5].map((at) => parseInt(hex.slice(at, at + 2), 16)));
  return Array.from({ length: steps }, (_, step) => {
    const at = (step / (steps - 1)) * (rgb.length - 1);
    const below = Math.min(Math.floor(at), rgb.length - 2);
    const mixed = rgb[below].map((part, i) => part + (rgb[below + 1][i] - part) * (at - below));
    return `rgb(${mixed.map(Math.round)})`;
  });
}

/** @param {string[]} calm @param {string[]} alarm */
const split = (calm, alarm) => [...ramp(calm, STEPS / 2), ...ramp(alarm, STEPS / 2)];

// For each scale, the light theme's colours and then the dark theme's.
const SCALES = {
  // Blue below the alarm line, which is the middle, and orange to crimson above it.
  score: [
    split(["#a3c4ea", "#2b63b8"], ["#f39a1e", "#dc4b1c", "#a3123a"]),
    split(["#35598c", "#7db4ff"], ["#ffc04d", "#ff7f3f", "#ff4d6d"]),
  ],
  // Stops of viridis, without the end that would vanish into the background.
  value: [
    ramp(["#46186a", "#3b528b", "#21918c", "#5ec962", "#d2d91b"], STEPS),
    ramp(["#5a4a9e", "#31688e", "#21918c", "#5ec962", "#fde725"], STEPS),
  ],
  time: [
    ramp(["#cfe3b4", "#7fcdbb", "#2fa3c2", "#225ea8", "#1b2a7a"], STEPS),
    ramp(["#33356b", "#35609f", "#2f9dba", "#6fd6bd", "#e6f7b0"], STEPS),
  ],
  // One for each mode, and none that could be taken for the alarm's.
  mode: [
    "#2f6fd0 #14917c #8a5cc9 #a3863f #c75a9b #5f8f2f #2a93b8 #6b7a90 #96664e #4a4fb0 #3d7554 #8f4a7d",
    "#6aa5fa #3fcfb0 #b596f2 #d9bd6a #ee8fc6 #9cc964 #5cc8ea #9aa9bf #c99b83 #8c90ee #76b591 #c985b8",
  ].map((list) => list.split(" ")),
  outlierness: [
    ramp(["#8fb3de", "#b3a9b0", "#f39a1e", "#dc4b1c", "#a3123a"], STEPS),
    ramp(["#4670ad", "#8b8798", "#ffc04d", "#ff7f3f", "#ff4d6d"], STEPS),
  ],
};

/** @typedef {keyof typeof SCALES} ScaleName */

/** @param {ScaleName} name */
export const colours = (name) => SCALES[name][Number(palette.dark)];

/** The step of a scale for a share from 0 to 1. @param {number} share */
export const stepOf = (share) => clamp(Math.floor(share * STEPS), 0, STEPS - 1) || 0;

/** Where a score lies on its scale. @param {number} score @param {number} threshold */
export const scoreShare = (score, threshold) =>
  score <= threshold
    ? (0.499 * score) / threshold
    : 0.5 + (score - threshold) / (2 - 2 * threshold);
