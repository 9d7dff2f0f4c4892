// The map's symbols, and the legend, which explains them and selects what the map draws.

import { html, svg } from "./dom.js";
import { GRADES, networkColour } from "./links.js";

/** The SVG path of each symbol, centred on the origin. */
export const SHAPES = {
  node: "M-4.5 0a4.5 4.5 0 1 0 9 0a4.5 4.5 0 1 0-9 0",
  gateway: "M-5 -5h10v10h-10z",
  jammer: "M0 -10L9 7H-9z",
};

/**
 * @param {string} label
 * @param {string} kind The CSS classes that style the symbol.
 * @param {string} shape
 */
function symbol(label, kind, shape) {
  const mark = svg("g", { class: `site ${kind}` }, svg("path", { d: shape, fill: "#9aa4ae" }));
  return html("span", {}, svg("svg", { viewBox: "-11 -11 22 22", width: 18, height: 18 }, mark), label);
}

export class Legend {
  /**
   * @param {Layout} layout
   * @param {boolean} showsMprs
   * @param {() => void} changed
   */
  constructor(layout, showsMprs, changed) {
    this.boxes = layout.networks.map(() => html("input", { type: "checkbox", checked: "" }));
    const networks = layout.networks.map(({ name, waveform }, network) => {
      this.boxes[network].style.accentColor = networkColour(network);
      return html("label", { title: waveform }, this.boxes[network], name);
    });
    const choices = ["network", "SNR margin"].map((name) => html("option", {}, name));
    this.colouring = html("select", {}, ...choices);
    this.grades = html("span", { class: "grades" });
    const symbols = [symbol("gateway", "", SHAPES.gateway), symbol("off", "off", SHAPES.node)];
    if (showsMprs) symbols.push(symbol("MPR", "mpr", SHAPES.node));
    if (layout.sites.length > layout.nodes) symbols.push(symbol("jammer", "jammer on", SHAPES.jammer));
    const colouring = html("label", {}, "Colour by", this.colouring);
    this.element = html(
      "div",
      { class: "legend" },
      html("div", {}, ...networks),
      html("div", {}, colouring, this.grades, ...symbols),
    );
    this.element.addEventListener("change", () => {
      this.explainGrades();
      changed();
    });
    this.explainGrades();
  }

  get byMargin() {
    return this.colouring.selectedIndex === 1;
  }

  /** @param {number} network */
  shows(network) {
    return this.boxes[network].checked;
  }

  explainGrades() {
    const samples = Object.values(GRADES).map(({ label, colour, width, alpha, dash }) => {
      const style = this.byMargin ? { stroke: colour, opacity: 1 } : { stroke: "#000000", opacity: alpha };
      const line = svg("path", { d: "M0 5h18", ...style, "stroke-width": 1.5 * width, "stroke-dasharray": dash.join() });
      return html("span", {}, svg("svg", { width: 18, height: 10 }, line), label);
    });
    this.grades.replaceChildren(...samples);
  }
}
