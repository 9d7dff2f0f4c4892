// Decodes the links of a frame, and draws them on a canvas.

/** Okabe and Ito's palette, whose colours stay distinct under the common kinds of colour blindness. */
const COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#7f7f7f", "#b8a900"];
const ALARM = "#d55e00";

/** @param {number} network */
export const networkColour = (network) => COLOURS[network % COLOURS.length];

/**
 * The style of each link grade. When links are coloured by network, a stronger link is wider and more opaque.
 * @type {Record<string, {label: string, colour: string, width: number, alpha: number, dash: number[]}>}
 */
export const GRADES = {
  d: { label: "≥ 20 dB", colour: "#08306b", width: 1.6, alpha: 0.85, dash: [] },
  c: { label: "10–20", colour: "#2b8cbe", width: 1.3, alpha: 0.65, dash: [] },
  b: { label: "5–10", colour: "#e69f00", width: 1, alpha: 0.55, dash: [] },
  a: { label: "0–5", colour: "#d55e00", width: 0.8, alpha: 0.45, dash: [] },
  l: { label: "under 90% delivered", colour: "#cc79a7", width: 1, alpha: 0.7, dash: [5, 2] },
  o: { label: "one way", colour: "#7f7f7f", width: 1, alpha: 0.6, dash: [2, 3] },
  x: { label: "cut", colour: "#000000", width: 1.5, alpha: 1, dash: [6, 4] },
  y: { label: "fault", colour: "#000000", width: 1, alpha: 1, dash: [8, 2, 2, 2] },
};

/**
 * @param {Layout} layout
 * @param {Frame} frame
 */
export function readLinks(layout, frame) {
  /** @type {Link[]} */
  const links = [];
  frame.links.forEach((text, network) => {
    const members = layout.networks[network].members;
    let [row, column] = [0, 1];
    for (const [, grade, length] of text.matchAll(/([a-z])(\d*)/g)) {
      for (let left = Number(length || 1); left > 0; left--) {
        if (grade in GRADES) links.push({ network, a: members[row], b: members[column], grade });
        if (++column === members.length) column = ++row + 1;
      }
    }
  });
  return links.sort((p, q) => p.grade.localeCompare(q.grade) || p.network - q.network);
}

/**
 * Adds a link to the canvas path. A slight bend keeps the links between nodes in a straight line from overlapping.
 * @param {CanvasRenderingContext2D} context
 * @param {number[]} from
 * @param {number[]} to
 */
function arc(context, [x0, y0], [x1, y1]) {
  context.moveTo(x0, y0);
  context.quadraticCurveTo((x0 + x1) / 2 + (y1 - y0) * 0.1, (y0 + y1) / 2 - (x1 - x0) * 0.1, x1, y1);
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {Link[]} links
 * @param {number[][]} points Each site's position on the screen.
 * @param {boolean} byMargin
 * @param {number} strength The factor by which the links' opacity is multiplied.
 */
export function drawLinks(context, links, points, byMargin, strength) {
  links.forEach((link, index) => {
    const next = links[index + 1];
    arc(context, points[link.a], points[link.b]);
    if (next && next.grade === link.grade && next.network === link.network && index % 16 > 0) return;
    const { colour, width, alpha, dash } = GRADES[link.grade];
    const isBroken = link.grade === "x" || link.grade === "y";
    context.strokeStyle = byMargin || isBroken ? colour : networkColour(link.network);
    context.globalAlpha = isBroken ? 1 : (byMargin ? 0.6 : alpha) * strength;
    context.lineWidth = byMargin && dash.length === 0 ? 1 : width;
    context.setLineDash(dash);
    context.stroke();
    context.beginPath();
  });
}

/**
 * @param {CanvasRenderingContext2D} context
 * @param {{a: number, b: number, works: boolean}[]} hops
 * @param {number[][]} points
 */
export function drawPath(context, hops, points) {
  for (const { a, b, works } of hops) {
    arc(context, points[Math.min(a, b)], points[Math.max(a, b)]);
    context.globalAlpha = 1;
    context.lineWidth = 4;
    context.strokeStyle = works ? "#111111" : ALARM;
    context.setLineDash(works ? [] : [7, 5]);
    context.stroke();
    context.beginPath();
  }
}
