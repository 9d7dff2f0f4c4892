// The live view: polls the lab, and passes on what the user asks of it.

import { byId, clockTime, html, refresh } from "./dom.js";
import { NetworkMap } from "./map.js";
import { cutsPanel, nodePanel, overview, pathPanel } from "./panel.js";
import { drawPlots } from "./plots.js";

const POLL_MS = 500;
const RETRY_MS = 2000;
/** Nodes glide between polls at this rate, which leaves the host to the lab. */
const STEP_MS = 40;

/** @param {string} path */
async function ask(path) {
  const response = await fetch(`api/${path}`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {string} text */
function say(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = text === "";
}

/** @param {string} event */
async function send(event) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return say("To change the lab, open the address that hoplab printed at the start, which ends in its token.");
  const response = await fetch("api/event", { method: "POST", headers: { Authorization: `Bearer ${token}` }, body: event });
  say(await response.text());
}

class LiveView {
  /** @param {Layout} layout */
  constructor(layout) {
    this.layout = layout;
    this.map = new NetworkMap(byId("map"), layout, true);
    /** @type {Figures | null} */
    this.figures = null;
    this.glide = { from: /** @type {number[][]} */ ([]), to: /** @type {number[][]} */ ([]), began: 0, isOver: true };
    this.ends = ["from", "to"].map((id) => /** @type {HTMLSelectElement} */ (byId(id)));
    for (const end of this.ends) {
      end.append(...["", ...layout.sites.slice(0, layout.nodes)].map((name) => html("option", {}, name)));
      end.onchange = () => this.pick(this.ends.map((each) => each.selectedIndex - 1).filter((node) => node >= 0));
    }
    this.map.onPick = (node) => {
      const [first, second] = this.map.picked;
      this.pick(node === null ? [] : first === undefined || first === node || second !== undefined ? [node] : [first, node]);
    };
    document.onkeydown = ({ key }) => void (key === "Escape" && this.pick([]));
    byId("details").onclick = ({ target }) => {
      const event = /** @type {HTMLElement} */ (target).dataset.event;
      if (event) send(event).catch(() => say("The lab does not answer."));
    };
    document.title = `${layout.name} · hoplab`;
    byId("name").textContent = layout.name;
    setInterval(() => this.step(), STEP_MS);
  }

  /** @param {number[]} nodes */
  pick(nodes) {
    this.map.pick(nodes);
    this.ends.forEach((end, place) => (end.selectedIndex = place < nodes.length ? nodes[place] + 1 : 0));
    // The next poll says if the lab has gone.
    this.describe().catch(() => {});
  }

  step() {
    const { from, to, began, isOver } = this.glide;
    const share = Math.min((performance.now() - began) / POLL_MS, 1);
    if (!isOver) this.map.move(from, to, share);
    this.glide.isOver = share === 1 || from === to;
  }

  async describe() {
    const picked = this.map.picked;
    const [from, to] = picked.map((node) => encodeURIComponent(this.layout.sites[node]));
    const answer = from && (await ask(to ? `why?from=${from}&to=${to}` : `node/${from}`));
    if (picked !== this.map.picked || !this.figures) return;
    if (to) {
      const index = (/** @type {string} */ name) => this.layout.sites.indexOf(name);
      this.map.path = /** @type {PathDetails} */ (answer).hops.map((hop) => ({ a: index(hop.from), b: index(hop.to), works: hop.works }));
      this.map.redraw();
    }
    const panel = to ? pathPanel(answer) : from ? nodePanel(answer) : overview(this.figures);
    refresh(byId("details"), [...panel, ...cutsPanel(this.layout, this.map.links)]);
  }

  async pollMap() {
    /** @type {{frame: Frame, mprs: number[]}} */
    const { frame, mprs } = await ask("frame");
    this.map.show(frame, mprs);
    const isStill = this.map.places.length === 0 || String(frame.places) === String(this.glide.to);
    this.glide = { from: isStill ? frame.places : this.map.places, to: frame.places, began: performance.now(), isOver: false };
    byId("clock").textContent = clockTime(frame.time_s);
    byId("count").textContent = `${this.layout.nodes - frame.off.length} of ${this.layout.nodes} nodes on`;
  }

  async pollFigures() {
    /** @type {Figures} */
    const figures = await ask("figures");
    const { pdr } = figures;
    this.figures = figures;
    byId("delivered").textContent = pdr === null ? "no traffic yet" : `${(Math.floor(pdr * 1000 + 1e-9) / 10).toFixed(1)}% delivered`;
    byId("host").textContent = figures.host.kept_up ? "the host keeps up" : "the host has fallen behind";
    byId("host").classList.toggle("warning", !figures.host.kept_up);
    drawPlots(byId("plots"), figures.recent);
    await this.describe();
  }
}

/** @param {number} pause */
const rest = (pause) => new Promise((resolve) => setTimeout(resolve, pause));

/** @param {unknown} error */
function complain(error) {
  say("The lab has ended, or cannot be reached. Its report.html is in its run directory.");
  console.warn(error);
}

/**
 * Waits for the lab to answer again. If another has taken its address, the page starts afresh.
 * @param {Layout} layout
 */
async function reconnect(layout) {
  let answer = null;
  while (!answer) answer = await rest(RETRY_MS).then(() => ask("layout")).catch(() => null);
  if (JSON.stringify(answer) !== JSON.stringify(layout)) location.reload();
  say("");
}

/**
 * Does `work` again and again while the page can be seen.
 * @param {Layout} layout
 * @param {() => Promise<void>} work
 * @param {number} pause
 */
async function repeat(layout, work, pause) {
  for (;;) {
    const rested = rest(pause);
    try {
      if (!document.hidden) await work();
    } catch (error) {
      complain(error);
      await reconnect(layout);
    }
    await rested;
  }
}

ask("layout")
  .then((layout) => {
    const view = new LiveView(layout);
    return Promise.all([repeat(layout, () => view.pollMap(), POLL_MS), repeat(layout, () => view.pollFigures(), 2 * POLL_MS)]);
  })
  .catch(complain);
