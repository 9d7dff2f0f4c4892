// The panel beside the live view's map, which describes the whole lab, a node or a path.

import { html } from "./dom.js";

/**
 * @param {string} id
 * @param {string} title
 * @param {string[]} header
 * @param {(Node | string)[][]} rows
 */
function section(id, title, header, rows) {
  const head = html("thead", {}, html("tr", {}, ...header.map((name) => html("th", {}, name))));
  const body = html("tbody", {}, ...rows.map((row) => html("tr", {}, ...row.map((cell) => html("td", {}, cell)))));
  const content = rows.length > 0 ? html("table", {}, head, body) : html("p", { class: "quiet" }, "None");
  return html("section", { id }, html("h3", {}, title), content);
}

/**
 * A button that sends an event to the lab.
 * @param {string} label
 * @param {object} event
 */
const action = (label, event) => html("button", { "data-event": JSON.stringify(event) }, label);

/** @param {number | null} margin */
const decibels = (margin) => (margin === null ? "no signal" : `${margin.toFixed(1)} dB`);

/** @param {Backlog} queue */
const backlog = ({ packets, bytes }) => (packets === 0 ? "empty" : `${packets} (${bytes} B)`);

/**
 * @param {string} id
 * @param {string} title
 * @param {Traffic} traffic
 */
function lossesSection(id, title, { losses }) {
  const rows = losses.sort((a, b) => b.count - a.count).map(({ key, count, words }) => {
    return [html("span", { title: key, class: "explanation" }, words), count.toLocaleString("en")];
  });
  return section(id, title, ["What happened", "Packets"], rows);
}

/** @param {Figures} figures */
export function overview(figures) {
  const hint = "Click a node to see its neighbours, routes and queues. Click a second node to see the path between the two.";
  const { apps } = figures;
  /** @type {HTMLElement[]} */
  const parts = [html("p", { class: "quiet" }, hint)];
  if (figures.metrics.length > 0) {
    const rows = figures.metrics.map(({ name, count, is_counter, now, p50, p99, note }) => {
      const title = html("span", { class: "explanation" }, name, html("small", {}, note || ""));
      return [title, count.toLocaleString("en"), ...(is_counter ? [`${now} in all`, "", ""] : [now, p50, p99])];
    });
    parts.push(section("metrics", "The applications' own metrics", ["Metric", "Samples", "Now", "Median", "p99"], rows));
  }
  if (apps) {
    const rows = apps.conversations.map(({ from, to, service, sent, delivered, latency }) => {
      return [html("span", { class: "explanation" }, `${from} → ${to}`, html("small", {}, service)), sent, delivered, latency];
    });
    parts.push(section("conversations", "The busiest conversations", ["Between", "Sent", "Delivered", "Latency"], rows));
    parts.push(lossesSection("app-losses", "Where apps' packets were lost", apps));
  }
  if (!apps || figures.pdr !== null) parts.push(lossesSection("losses", "Where packets were lost", figures));
  return parts;
}

/** @param {NodeDetails} node */
export function nodePanel({ name, is_on, is_restarting, answers, is_external, radios, neighbors, routes }) {
  const power = is_on ? action("Stop node", { node_down: name }) : action("Start node", { node_up: name });
  const notes = [
    is_on ? "" : is_restarting ? "A reboot or a `chaos` fault has switched this node off temporarily." : "This node is switched off.",
    answers ? "" : "This node's agent does not answer.",
    is_external ? "This node is routed by its kernel." : "",
  ];
  const links = neighbors.map((other) => {
    const roles = [other.is_mpr ? "MPR" : "", other.is_selector ? "selector" : "", other.is_symmetric ? "" : "one way"];
    const cut = action("Cut", { cut: [name, other.name], network: other.network });
    return [other.name, other.network, decibels(other.margin_db), roles.filter(Boolean).join(", "), cut];
  });
  const routeRows = routes.map((route) => [route.destination, route.next_hop, route.network, String(route.hops)]);
  return [
    html("h2", {}, name, ...(is_restarting ? [] : [power, action("Reboot", { reboot: { node: name } })])),
    ...notes.filter(Boolean).map((note) => html("p", { class: "warning" }, note)),
    section("radios", "Radios", ["Network", "Address", "Queue"], radios.map((it) => [it.network, it.address, backlog(it.queue)])),
    section("neighbors", `Neighbours (${links.length})`, ["Node", "Network", "Margin", "Role", ""], links),
    section("routes", `Routes (${routeRows.length})`, ["To", "Next hop", "Network", "Hops"], routeRows),
  ];
}

/** @param {PathDetails} path */
export function pathPanel({ from, to, is_whole, hops, breaks_at, reason }) {
  const verdict = is_whole
    ? html("p", { id: "verdict" }, `The path is complete, with ${hops.length} ${hops.length === 1 ? "hop" : "hops"}.`)
    : html("p", { id: "verdict", class: "warning" }, `The path stops at ${breaks_at}: ${reason}.`);
  const rows = hops.map((hop) => [
    html("span", {}, `${hop.from} → ${hop.to}`, html("small", {}, [hop.network, hop.note].filter(Boolean).join(" · "))),
    decibels(hop.margin_db),
    backlog(hop.queue),
    hop.works ? action("Cut", { cut: [hop.from, hop.to], network: hop.network }) : "",
  ]);
  return [html("h2", {}, `${from} → ${to}`), verdict, section("hops", "Hops", ["Link", "Margin", "Queue", ""], rows)];
}

/**
 * Lists the links that are cut, each with a button that restores it.
 * @param {Layout} layout
 * @param {Link[]} links
 */
export function cutsPanel(layout, links) {
  const rows = links.filter((link) => link.grade === "x").map(({ a, b, network }) => {
    const [ends, name] = [[layout.sites[a], layout.sites[b]], layout.networks[network].name];
    return [ends.join(" – "), name, action("Restore", { restore: ends, network: name })];
  });
  return rows.length > 0 ? [section("cuts", `Cut links (${rows.length})`, ["Link", "Network", ""], rows.slice(0, 100))] : [];
}
