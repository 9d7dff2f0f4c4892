// The live view's plots of the last few minutes.

import { clockTime, html, refresh, roundBelow, svg } from "./dom.js";

/** Each point averages this many seconds, so that single packets do not make the lines jump. */
const WINDOW = 5;
const [LEFT, HEIGHT] = [40, 84];

/**
 * @param {Moment[]} moments
 * @param {keyof Moment} key
 */
const sum = (moments, key) => moments.reduce((total, moment) => total + moment[key], 0);

/** @type {{title: string, unit: string, top?: number, value: (moments: Moment[]) => number}[]} */
const PLOTS = [
  { title: "Delivery", unit: "%", top: 100, value: (all) => (100 * sum(all, "received")) / sum(all, "expected") },
  { title: "Mean latency", unit: "ms", value: (all) => sum(all, "latency_sum_ms") / sum(all, "arrivals") },
  { title: "Control overhead", unit: "kbit/s", value: (all) => sum(all, "control_bits") / all.length / 1000 },
  { title: "Host's worst lateness", unit: "ms", value: (all) => all[all.length - 1].lateness_ms },
];

/** @type {(keyof Moment)[]} */
const PACKET_COUNTS = ["expected", "received", "arrivals", "latency_sum_ms"];

/**
 * Plots the packets of the built-in flows and of the applications together.
 * @param {HTMLElement} root
 * @param {Moment[]} flows
 * @param {Moment[]} apps The same seconds as `flows`, or none.
 */
export function drawPlots(root, flows, apps) {
  const moments = flows.map((moment) => ({ ...moment }));
  apps.forEach((moment, index) => PACKET_COUNTS.forEach((key) => (moments[index][key] += moment[key])));
  const width = Math.max(root.clientWidth / PLOTS.length - 26, 2 * LEFT);
  const [start, span] = [moments.length > 0 ? moments[0].time_s : 0, Math.max(moments.length - 1, 60)];
  const plots = PLOTS.map(({ title, unit, top, value }) => {
    const values = moments.map((_, index) => value(moments.slice(Math.max(index + 1 - WINDOW, 0), index + 1)));
    const highest = Math.max(0.01, ...values.filter(Number.isFinite));
    const ceiling = top || Math.ceil(highest / roundBelow(highest)) * roundBelow(highest);
    const y = (/** @type {number} */ figure) => Math.round(10 * (6 + (HEIGHT - 24) * (1 - figure / ceiling))) / 10;
    const line = values.map((figure, index) => {
      const command = Number.isFinite(values[index - 1]) ? "L" : "M";
      return Number.isFinite(figure) ? `${command}${(LEFT + ((width - LEFT) * index) / span).toFixed(1)} ${y(figure)}` : "";
    });
    const grid = [0, ceiling / 2, ceiling].flatMap((level) => [
      svg("path", { class: "grid", d: `M${LEFT} ${y(level)}H${width}` }),
      svg("text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, String(Number(level.toPrecision(3)))),
    ]);
    const times = [
      svg("text", { x: LEFT, y: HEIGHT - 3 }, clockTime(start)),
      svg("text", { x: width, y: HEIGHT - 3, "text-anchor": "end" }, clockTime(start + span)),
    ];
    const last = values[values.length - 1];
    const now = html("b", {}, Number.isFinite(last) ? last.toFixed(1) : "–");
    const drawing = svg("svg", { width, height: HEIGHT }, ...grid, ...times, svg("path", { class: "line", d: line.join("") }));
    return html("div", { class: "plot" }, html("div", {}, `${title} (${unit})`, now), drawing);
  });
  refresh(root, plots);
}
