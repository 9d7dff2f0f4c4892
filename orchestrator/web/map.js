// The map in the live view and in reports. Links are drawn on a canvas, and nodes as SVG above it.

import { html, roundBelow, set, svg } from "./dom.js";
import { Legend, SHAPES } from "./legend.js";
import { drawLinks, drawPath, networkColour, readLinks } from "./links.js";

/** The horizontal and vertical padding in pixels. The horizontal padding leaves room for names. */
const PADDING = [70, 30];

/**
 * Returns the positions, or a ring if they are all equal, as they can be when a matrix defines the links.
 * @param {number[][]} places
 */
function ringIfCoincident(places) {
  if (places.some(([x, y]) => x !== places[0][0] || y !== places[0][1])) return places;
  const angles = places.map((_, site) => (2 * Math.PI * site) / places.length);
  return angles.map((angle) => [Math.sin(angle), Math.cos(angle)]);
}

export class NetworkMap {
  /**
   * @param {HTMLElement} root
   * @param {Layout} layout
   * @param {boolean} showsMprs
   */
  constructor(root, layout, showsMprs) {
    this.layout = layout;
    /** @type {number[][]} Each site's position, in decimetres. */
    this.places = [];
    /** @type {number[][]} Further positions that the view must include when it fits the map. */
    this.extent = [];
    /** @type {Link[]} */
    this.links = [];
    /** @type {number[]} */
    this.picked = [];
    /** @type {{a: number, b: number, works: boolean}[]} */
    this.path = [];
    /** @type {(node: number | null) => void} */
    this.onPick = (node) => this.pick(node === null ? [] : [node]);
    this.view = { x: 0, y: 0, scale: 1, follows: true };
    this.isPending = false;

    this.legend = new Legend(layout, showsMprs, () => this.redraw());
    this.canvas = html("canvas");
    this.sites = layout.sites.map((name, site) => this.makeSite(name, site));
    this.ruler = html("div", { class: "ruler" });
    const fit = html("button", { class: "fit" }, "Fit");
    fit.onclick = () => {
      this.view.follows = true;
      this.redraw();
    };
    this.layer = svg("svg", {}, ...this.sites);
    this.stage = html("div", { class: "stage" }, this.canvas, this.layer, this.ruler, fit);
    root.replaceChildren(this.stage, this.legend.element);
    this.listen(this.layer);
    new ResizeObserver(() => this.redraw()).observe(this.stage);
  }

  /**
   * @param {string} name
   * @param {number} site
   */
  makeSite(name, site) {
    const networks = this.layout.networks.filter((network) => network.members.includes(site));
    const kind = site >= this.layout.nodes ? "jammer" : "node";
    const d = SHAPES[networks.length > 1 ? "gateway" : kind];
    const fill = networkColour(Math.max(0, this.layout.networks.indexOf(networks[0])));
    const title = svg("title", {}, [name, ...networks.map((network) => network.name)].join(" · "));
    const label = svg("text", { x: 9, y: -7 }, name);
    return svg("g", { class: `site ${kind}`, "data-name": name }, title, svg("path", { d, fill }), label);
  }

  /** @param {SVGElement} layer */
  listen(layer) {
    let dragged = 0;
    layer.onpointerdown = () => (dragged = 0);
    layer.onpointermove = ({ buttons, movementX, movementY }) => {
      if (buttons !== 1 || (dragged += Math.hypot(movementX, movementY)) < 5) return;
      const { x, y, scale } = this.view;
      this.view = { x: x - movementX / scale, y: y + movementY / scale, scale, follows: false };
      this.redraw();
    };
    layer.onclick = ({ target }) => {
      const node = this.sites.findIndex((site) => site.contains(/** @type {Node} */ (target)));
      if (dragged < 5) this.onPick(node >= 0 && node < this.layout.nodes ? node : null);
    };
    layer.onwheel = (event) => {
      // A report scrolls with the wheel, so there the map zooms only with Ctrl held.
      if (document.body.classList.contains("report") && !event.ctrlKey) return;
      event.preventDefault();
      const box = this.stage.getBoundingClientRect();
      const east = event.clientX - box.left - box.width / 2;
      const north = box.top + box.height / 2 - event.clientY;
      const { x, y, scale: old } = this.view;
      const scale = old * (event.deltaY < 0 ? 1.2 : 1 / 1.2);
      const shift = 1 / old - 1 / scale;
      this.view = { x: x + east * shift, y: y + north * shift, scale, follows: false };
      this.redraw();
    };
  }

  /**
   * Shows a frame's links and states. `move` sets the positions.
   * @param {Frame} frame
   * @param {number[]} mprs
   */
  show(frame, mprs) {
    this.links = readLinks(this.layout, frame);
    this.mark("off", frame.off);
    this.mark("on", frame.jamming);
    this.mark("mpr", mprs);
  }

  /**
   * Interpolates the sites' positions. A `share` of 0 gives `from`, and 1 gives `to`.
   * @param {number[][]} from
   * @param {number[][]} to
   * @param {number} share
   */
  move(from, to, share) {
    this.places = to.map((place, site) => place.map((end, axis) => end * share + from[site][axis] * (1 - share)));
    this.redraw();
  }

  /** @param {number[]} nodes */
  pick(nodes) {
    this.picked = nodes;
    this.path = [];
    this.mark("picked", nodes);
  }

  /**
   * @param {string} state
   * @param {number[]} sites
   */
  mark(state, sites) {
    const marked = new Set(sites);
    this.sites.forEach((element, site) => {
      // Draw a newly marked site on top of any sites that overlap it.
      if (marked.has(site) && !element.classList.contains(state)) this.layer.append(element);
      element.classList.toggle(state, marked.has(site));
    });
    this.redraw();
  }

  redraw() {
    if (!this.isPending) requestAnimationFrame(() => this.draw());
    this.isPending = true;
  }

  /**
   * @param {number[][]} places
   * @param {number[]} size
   */
  fit(places, size) {
    const [low, high] = [Math.min, Math.max].map((extreme) =>
      [0, 1].map((axis) => places.reduce((end, place) => extreme(end, place[axis]), places[0][axis])),
    );
    const scales = size.map((side, axis) => Math.max(side - 2 * PADDING[axis], 1) / Math.max(high[axis] - low[axis], 1));
    this.view = { x: (low[0] + high[0]) / 2, y: (low[1] + high[1]) / 2, scale: Math.min(...scales), follows: true };
  }

  draw() {
    this.isPending = false;
    if (this.places.length === 0) return;
    const [width, height] = [this.stage.clientWidth, this.stage.clientHeight];
    const places = ringIfCoincident(this.places);
    if (this.view.follows) this.fit(places === this.places ? places.concat(this.extent) : places, [width, height]);
    const { x, y, scale } = this.view;
    const points = places.map(([east, north]) => [width / 2 + (east - x) * scale, height / 2 - (north - y) * scale]);
    points.forEach(([left, top], site) => set(this.sites[site], { transform: `translate(${left.toFixed(1)} ${top.toFixed(1)})` }));
    this.label(points);

    const metres = roundBelow(12 / scale);
    this.ruler.hidden = places !== this.places;
    this.ruler.style.width = `${metres * 10 * scale}px`;
    this.ruler.textContent = metres >= 1000 ? `${metres / 1000} km` : `${Number(metres.toPrecision(1))} m`;

    set(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
    const context = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    context.scale(devicePixelRatio, devicePixelRatio);
    const links = this.links.filter((link) => this.legend.shows(link.network));
    const own = links.filter(({ a, b }) => this.picked.length === 1 && [a, b].includes(this.picked[0]));
    const strength = Math.min(1, Math.sqrt(400 / links.length));
    drawLinks(context, links, points, this.legend.byMargin, this.picked.length > 0 ? 0.3 * strength : strength);
    drawLinks(context, own, points, this.legend.byMargin, 1.4);
    drawPath(context, this.path, points);
  }

  /**
   * Shows the names of the selected nodes, the path's nodes and the jammers, and then every name that overlaps nothing.
   * @param {number[][]} points
   */
  label(points) {
    const cell = (/** @type {number} */ x, /** @type {number} */ y) => Math.round(x / 14) * 65536 + Math.round(y / 14);
    const taken = new Set(points.flatMap(([x, y]) => [cell(x, y - 4), cell(x, y + 4)]));
    const jammers = [...points.keys()].slice(this.layout.nodes);
    const first = new Set([...this.picked, ...this.path.map((hop) => hop.b), ...jammers]);
    for (const site of new Set([...first, ...points.keys()])) {
      const [x, y] = points[site];
      const cells = [];
      for (let along = 14; along < 20 + 7 * this.layout.sites[site].length; along += 14) {
        cells.push(cell(x + along, y - 7), cell(x + along, y - 16));
      }
      const isNamed = first.has(site) || !cells.some((each) => taken.has(each));
      if (isNamed) cells.forEach((each) => taken.add(each));
      this.sites[site].classList.toggle("named", isNamed);
    }
  }
}
