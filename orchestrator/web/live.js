// The live view: polls the lab for its state, and sends the user's actions to the lab as events.

import { byId, clockTime, html, refresh } from "./dom.js";
import { NetworkMap } from "./map.js";
import { cutsPanel, nodePanel, overview, pathPanel } from "./panel.js";
import { drawPlots } from "./plots.js";

const POLL_MS = 500;
const RETRY_MS = 2000;
/** The interval at which nodes are animated between polls. It is long, to leave the host's CPU to the lab. */
const STEP_MS = 40;

/** @param {string} path */
async function fetchJson(path) {
  const response = await fetch(`api/${path}`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

/** @param {string} text */
function showNotice(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = text === "";
}

/** @param {string} event */
async function sendEvent(event) {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (!token) return showNotice("To change the lab, open the address that hoplab printed when the lab started. That address includes the access token.");
  const response = await fetch("api/event", { method: "POST", headers: { Authorization: `Bearer ${token}` }, body: event });
  showNotice(await response.text());
}

/**
 * @param {number | null} pdr
 * @param {string} words
 */
const describeDelivery = (pdr, words) => (pdr === null ? "" : `${(Math.floor(pdr * 1000 + 1e-9) / 10).toFixed(1)}% ${words}`);

class LiveView {
  /** @param {Layout} layout */
  constructor(layout) {
    this.layout = layout;
    this.map = new NetworkMap(byId("map"), layout, true);
    /** @type {Figures | null} */
    this.figures = null;
    this.animation = { from: /** @type {number[][]} */ ([]), to: /** @type {number[][]} */ ([]), began: 0, isFinished: true };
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
      if (event) sendEvent(event).catch(() => showNotice("The lab does not answer."));
    };
    document.title = `${layout.name} · hoplab`;
    byId("name").textContent = layout.name;
    setInterval(() => this.step(), STEP_MS);
  }

  /** @param {number[]} nodes */
  pick(nodes) {
    this.map.pick(nodes);
    this.ends.forEach((end, index) => (end.selectedIndex = index < nodes.length ? nodes[index] + 1 : 0));
    // Ignore a failure here, because the next poll reports that the lab is unreachable.
    this.updatePanel().catch(() => {});
  }

  step() {
    const { from, to, began, isFinished } = this.animation;
    const share = Math.min((performance.now() - began) / POLL_MS, 1);
    if (!isFinished) this.map.move(from, to, share);
    this.animation.isFinished = share === 1 || from === to;
  }

  async updatePanel() {
    const picked = this.map.picked;
    const [from, to] = picked.map((node) => encodeURIComponent(this.layout.sites[node]));
    const answer = from && (await fetchJson(to ? `why?from=${from}&to=${to}` : `node/${from}`));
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
    const { frame, mprs } = await fetchJson("frame");
    this.map.show(frame, mprs);
    const isStill = this.map.places.length === 0 || String(frame.places) === String(this.animation.to);
    this.animation = { from: isStill ? frame.places : this.map.places, to: frame.places, began: performance.now(), isFinished: false };
    byId("clock").textContent = clockTime(frame.time_s);
    byId("count").textContent = `${this.layout.nodes - frame.off.length} of ${this.layout.nodes} nodes on`;
  }

  async pollFigures() {
    /** @type {Figures} */
    const figures = await fetchJson("figures");
    const { apps } = figures;
    const shares = [describeDelivery(apps ? apps.pdr : null, "of apps' packets delivered"), describeDelivery(figures.pdr, "delivered")];
    this.figures = figures;
    byId("delivered").textContent = shares.filter(Boolean).join(" · ") || "no traffic yet";
    byId("host").textContent = figures.host.kept_up ? "the host is keeping up" : "the host has fallen behind";
    byId("host").classList.toggle("warning", !figures.host.kept_up);
    drawPlots(byId("plots"), figures.recent, apps ? apps.recent : [], figures.metrics);
    await this.updatePanel();
  }
}

/** @param {number} pause */
const sleep = (pause) => new Promise((resolve) => setTimeout(resolve, pause));

/** @param {unknown} error */
function showUnreachable(error) {
  showNotice("The lab has ended, or cannot be reached. Its report.html is in its run directory.");
  console.warn(error);
}

/**
 * Waits until the lab answers again. Reloads the page if a different lab answers at this address.
 * @param {Layout} layout
 */
async function reconnect(layout) {
  let answer = null;
  while (!answer) answer = await sleep(RETRY_MS).then(() => fetchJson("layout")).catch(() => null);
  if (JSON.stringify(answer) !== JSON.stringify(layout)) location.reload();
  showNotice("");
}

/**
 * Calls `work` every `pause` milliseconds while the page is visible.
 * @param {Layout} layout
 * @param {() => Promise<void>} work
 * @param {number} pause
 */
async function repeat(layout, work, pause) {
  for (;;) {
    const slept = sleep(pause);
    try {
      if (!document.hidden) await work();
    } catch (error) {
      showUnreachable(error);
      await reconnect(layout);
    }
    await slept;
  }
}

fetchJson("layout")
  .then((layout) => {
    const view = new LiveView(layout);
    return Promise.all([repeat(layout, () => view.pollMap(), POLL_MS), repeat(layout, () => view.pollFigures(), 2 * POLL_MS)]);
  })
  .catch(showUnreachable);
