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

/** The most metrics that get a plot. They fill one row, and the panel lists the rest. */
const MAX_METRICS = PLOTS.length;

/**
 * A round number that is at least `value`, which must not be negative.
 * @param {number} value
 */
const roundAbove = (value) => (value > 0 ? Math.ceil(value / roundBelow(value)) * roundBelow(value) : 0);

/**
 * Draws one plot.
 * @param {{title: string, now: string, values: number[], top: number}} plot It has a value for each second, or NaN.
 * @param {{width: number, start: number, span: number}} axis The width in pixels, and the times in seconds.
 */
function draw({ title, now, values, top }, { width, start, span }) {
  const floor = -roundAbove(-Math.min(0, ...values.filter(Number.isFinite)));
  const y = (/** @type {number} */ figure) => Math.round(10 * (6 + (HEIGHT - 24) * (1 - (figure - floor) / (top - floor)))) / 10;
  const line = values.map((figure, index) => {
    const command = Number.isFinite(values[index - 1]) ? "L" : "M";
    return Number.isFinite(figure) ? `${command}${(LEFT + ((width - LEFT) * index) / span).toFixed(1)} ${y(figure)}` : "";
  });
  const grid = [floor, (floor + top) / 2, top].flatMap((level) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(level)}H${width}` }),
    svg("text", { x: LEFT - 5, y: y(level) + 4, "text-anchor": "end" }, String(Number(level.toPrecision(3)))),
  ]);
  const times = [
    svg("text", { x: LEFT, y: HEIGHT - 3 }, clockTime(start)),
    svg("text", { x: width, y: HEIGHT - 3, "text-anchor": "end" }, clockTime(start + span)),
  ];
  const drawing = svg("svg", { width, height: HEIGHT }, ...grid, ...times, svg("path", { class: "line", d: line.join("") }));
  return html("div", { class: "plot" }, html("div", {}, title, html("b", {}, now)), drawing);
}

/** @param {number[]} values */
const highest = (values) => Math.max(0, ...values.filter(Number.isFinite));

/**
 * The plot of a metric over the seconds of `moments`: a counter's increase per second, or else the mean.
 * @param {Metric} metric
 * @param {Moment[]} moments
 */
function metricPlot({ name, is_counter, recent }, moments) {
  const values = moments.map(({ time_s }) => {
    const seconds = recent.filter((second) => second.time_s <= time_s && second.time_s > time_s - WINDOW);
    const total = (/** @type {"sum" | "count"} */ key) => seconds.reduce((sofar, second) => sofar + second[key], 0);
    return total("sum") / (is_counter ? Math.min(WINDOW, time_s + 1) : total("count"));
  });
  const last = values[values.length - 1];
  const now = Number.isFinite(last) ? String(Number(last.toPrecision(3))) : "–";
  return { title: `${name} (${is_counter ? "per second" : "mean"})`, now, values, top: roundAbove(highest(values)) || 1 };
}

/**
 * Plots the packets of the built-in flows and of the applications together, and then the applications' own metrics.
 * @param {HTMLElement} root
 * @param {Moment[]} flows
 * @param {Moment[]} apps The same seconds as `flows`, or none.
 * @param {Metric[]} metrics
 */
export function drawPlots(root, flows, apps, metrics) {
  const moments = flows.map((moment) => ({ ...moment }));
  apps.forEach((moment, index) => PACKET_COUNTS.forEach((key) => (moments[index][key] += moment[key])));
  const axis = {
    width: Math.max(root.clientWidth / PLOTS.length - 26, 2 * LEFT),
    start: moments.length > 0 ? moments[0].time_s : 0,
    span: Math.max(moments.length - 1, 60),
  };
  const plots = PLOTS.map(({ title, unit, top, value }) => {
    const values = moments.map((_, index) => value(moments.slice(Math.max(index + 1 - WINDOW, 0), index + 1)));
    const last = values[values.length - 1];
    const now = Number.isFinite(last) ? last.toFixed(1) : "–";
    return { title: `${title} (${unit})`, now, values, top: top || roundAbove(Math.max(0.01, highest(values))) };
  });
  plots.push(...metrics.slice(0, MAX_METRICS).map((metric) => metricPlot(metric, moments)));
  refresh(root, plots.map((plot) => draw(plot, axis)));
}
