// A site's lanes over the last minute, stacked with the first served at the bottom.

import { rate } from "../core/words.js";
import { fill, h, svg } from "../ui/dom.js";

export const WINDOW = 60_000;
// Readings further apart than this are not joined: nobody knows what happened between them.
const LONGEST_GAP = 5000;
const [WIDTH, HEIGHT] = [600, 200];

/** @typedef {{time: number, lanes: Lane[]}} Reading */

/** @param {Lane[]} lanes */
export const loadOf = (lanes) => lanes.reduce((sum, lane) => sum + lane.load, 0);

/** @param {Reading[]} readings */
function unbroken(readings) {
  /** @type {Reading[][]} */
  const runs = [];
  readings.forEach((reading, index) => {
    if (index === 0 || reading.time - readings[index - 1].time > LONGEST_GAP) runs.push([]);
    runs.at(-1)?.push(reading);
  });
  return runs;
}

export function laneChart() {
  const plot = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img", "aria-label": "Each lane's rate over the last minute" });
  const scale = h("div", { class: "scale", "aria-hidden": "true" });
  const times = h("div", { class: "times", "aria-hidden": "true" }, ...["60 s ago", "30 s", "now"].map((label) => h("span", {}, label)));

  /** @param {Reading[]} readings @param {number} capacity 0 if it is not stated. */
  function show(readings, capacity) {
    const end = readings.at(-1)?.time ?? 0;
    const peak = Math.max(1000, ...readings.map((reading) => loadOf(reading.lanes)));
    // A reading may overshoot a little, which must not make the scale jump.
    const top = peak > capacity * 1.1 ? peak : capacity;
    /** @param {Reading} reading @param {number} lanes */
    const point = (reading, lanes) =>
      `${(WIDTH * (1 - (end - reading.time) / WINDOW)).toFixed(1)},${(HEIGHT * (1 - loadOf(reading.lanes.slice(0, lanes)) / top)).toFixed(1)}`;
    const bands = unbroken(readings).flatMap((run) => run[0].lanes.map(({ lane }, index) => svg("polygon", {
      class: `lane-${lane}`,
      points: [...run.map((reading) => point(reading, index + 1)), ...run.map((reading) => point(reading, index)).reverse()].join(" "),
    })));
    const rules = [0, 0.5, 1].map((part) => svg("line", { x1: 0, x2: WIDTH, y1: HEIGHT * part, y2: HEIGHT * part }));
    fill(plot, ...rules, ...bands);
    fill(scale, ...[rate(top), rate(top / 2), "0"].map((label) => h("span", {}, label)));
  }
  return { element: h("div", { class: "chart" }, scale, plot, times), show };
}
