// Subscribes to the server's events, and fills in everything around the map: the figures, the list
// of UEs, and the selected UE's details.

import { count, drawMap } from "./map.js";

/** How many of the selected UE's latest paths are listed. */
const HISTORY_LENGTH = 4;

/** What the page remembers between events. */
const state = {
  /** @type {Topology | null} */
  topology: null,
  /**
   * The selected UE.
   * @type {Ue | null}
   */
  ue: null,
  /** @type {EventSource | null} */
  events: null,
  /** The newest entry in the history. */
  lastPath: "",
};

const searchBox = /** @type {HTMLInputElement} */ (byId("search"));
const map = /** @type {SVGSVGElement} */ (document.querySelector("svg"));

/**
 * Finds an element that index.html is known to have.
 * @param {string} id
 */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Makes an HTML element. Strings among the children become text nodes, and never markup.
 * @param {string} tag
 * @param {string} classes
 * @param {(Node | string)[]} children
 */
function htmlElement(tag, classes, ...children) {
  const element = document.createElement(tag);
  element.className = classes;
  element.append(...children);
  return element;
}

/**
 * Joins the facts that are not empty into one line.
 * @param {(string | null)[]} facts
 */
function joinFacts(...facts) {
  return facts.filter(Boolean).join(" · ");
}

/** The name of the selected UE. It is kept in the URL's fragment, so that it survives a reload. */
function selectedUeName() {
  return location.hash.slice(1);
}

/** Opens a stream of events for the current search and selection, in place of the last one. */
function subscribe() {
  state.events?.close();
  const query = new URLSearchParams({ search: searchBox.value, ue: selectedUeName() });
  const events = new EventSource(`events?${query}`);
  events.addEventListener("map", (event) => showTopology(JSON.parse(event.data)));
  events.addEventListener("list", (event) => showListing(JSON.parse(event.data)));
  events.addEventListener("ue", (event) => showUe(JSON.parse(event.data)));
  events.addEventListener("error", () => showNotice("kubectl baton ui is not answering", "bad"));
  state.events = events;
}

/**
 * Says whether what the page shows is current.
 * @param {string} text
 * @param {"good" | "warn" | "bad"} tone
 */
function showNotice(text, tone) {
  const notice = byId("notice");
  notice.textContent = text;
  notice.className = tone;
}

/**
 * Handles the event `map`.
 * @param {Topology} topology
 */
function showTopology(topology) {
  state.topology = topology;
  byId("namespace").textContent = topology.namespace;
  if (topology.notice) {
    showNotice(topology.notice, "warn");
  } else {
    showNotice("Live", "good");
  }
  showFigures(topology);
  drawMap(map, topology, state.ue);
}

/**
 * Fills in the row of figures above the map.
 * @param {Topology} topology
 */
function showFigures(topology) {
  const { pools, stations, dataNetworks, localNetworks } = topology;
  const gateways = pools.flatMap((pool) => pool.gateways);
  const ready = gateways.filter((gateway) => gateway.ready).length;
  const objects = [...pools, ...stations, ...dataNetworks, ...localNetworks];
  const problems = objects.filter((object) => object.problem).length + topology.troubled;
  byId("figures").replaceChildren(
    figure("UEs", topology.ues),
    figure("Connected", topology.connected),
    figure("Gateways ready", `${ready}/${gateways.length}`, { isBad: ready < gateways.length }),
    figure("Base stations", stations.length),
    figure("Problems", problems, { isBad: problems > 0 }),
  );
}

/**
 * Makes one figure with its caption.
 * @param {string} caption
 * @param {number | string} value
 */
function figure(caption, value, { isBad = false } = {}) {
  const term = htmlElement("dt", "", caption);
  const definition = htmlElement("dd", "", value.toLocaleString("en"));
  return htmlElement("div", isBad ? "bad" : "", term, definition);
}

/**
 * Handles the event `list`.
 * @param {Listing} listing
 */
function showListing({ total, ues }) {
  const matches = count(total, "UE");
  const isCutShort = total > ues.length;
  byId("matches").textContent = isCutShort ? `The first ${ues.length} of ${matches}` : matches;

  // Rows are reused, so that an update takes away neither the focus nor a click that has begun.
  const list = byId("ues");
  while (list.children.length > ues.length) list.lastChild?.remove();
  while (list.children.length < ues.length) list.append(document.createElement("button"));
  for (const [index, ue] of ues.entries()) updateRow(list.children[index], ue);
}

/**
 * Makes a row of the list show a UE. The row's content is replaced only if it differs.
 * @param {Element} row
 * @param {Summary} ue
 */
function updateRow(row, ue) {
  const isConnected = ue.state === "Connected";
  const stateTone = isConnected ? "good" : "off";
  const tone = ue.problem ? "bad" : stateTone;
  const note = ue.problem ?? joinFacts(ue.address, ue.station, isConnected ? "" : ue.state);

  row.setAttribute("value", ue.name);
  row.setAttribute("aria-pressed", String(ue.name === selectedUeName()));
  if (row.textContent !== ue.name + note || row.firstElementChild?.className !== tone) {
    const lamp = htmlElement("i", tone);
    row.replaceChildren(lamp, htmlElement("b", "", ue.name), htmlElement("small", "", note));
  }
}

/**
 * Handles the event `ue`.
 * @param {Ue | null} ue The selected UE, or null if none is selected or it does not exist.
 */
function showUe(ue) {
  state.ue = ue;
  if (state.topology) drawMap(map, state.topology, ue);
  const detail = byId("detail");
  if (!ue) {
    const name = selectedUeName();
    const hint = name
      ? `There is no UE ${name}.`
      : "Pick a UE to see its path, and to follow it as it moves.";
    detail.replaceChildren(htmlElement("p", "", hint));
    return;
  }

  const facts = htmlElement("span", "", joinFacts(ue.state, `IMSI ${ue.imsi}`, ue.address));
  const lines = [htmlElement("h2", "", ue.name, facts)];
  if (ue.problem) lines.push(htmlElement("p", "bad", ue.problem));
  for (const session of ue.sessions) lines.push(...sessionLines(session));
  detail.replaceChildren(...lines);
  recordPath(ue);
}

/**
 * The names of a path's base station and gateways, in order.
 * @param {Route} route
 */
function nodeNames(route) {
  return [route.baseStation, ...route.path.map((hop) => hop.gateway)];
}

/**
 * Makes a line for a session's path, and another for its local breakout if it has one.
 * @param {Session} session
 */
function sessionLines(session) {
  const nodes = nodeNames(session);
  const hasOwnAnchor = session.path.at(-1)?.role === "Anchor";
  const end = hasOwnAnchor ? session.dataNetwork : "foreign anchor";
  const lines = [hopLine("core", [...nodes, end])];
  if (session.localNetwork) {
    const upToFirstGateway = nodes.slice(0, 2);
    const reached = session.subnets?.join(", ") ?? session.localNetwork;
    lines.push(hopLine("local", [...upToFirstGateway, reached]));
  }
  return lines;
}

/**
 * Makes a line of names, between which the style sheet draws arrows.
 * @param {import("./layout.js").NetworkKind} kind
 * @param {string[]} names
 */
function hopLine(kind, names) {
  return htmlElement("p", `hops ${kind}`, ...names.map((name) => htmlElement("span", "", name)));
}

/**
 * If the path of a UE's first session has changed, adds it to the history and scrolls to the UE.
 * @param {Ue} ue
 */
function recordPath(ue) {
  const session = ue.sessions.at(0);
  let path = "no path";
  if (session) {
    path = nodeNames(session).join(" → ");
    if (session.idle) path += ", asleep";
  }
  if (path === state.lastPath) return;
  state.lastPath = path;

  const history = byId("history");
  const time = htmlElement("time", "", new Date().toLocaleTimeString("en-GB"));
  const olderEntries = [...history.children].slice(0, HISTORY_LENGTH - 1);
  history.replaceChildren(htmlElement("li", "", time, path), ...olderEntries);
  document.getElementById("phone")?.scrollIntoView({ block: "nearest", inline: "center" });
}

/**
 * Selects the UE whose row was clicked.
 * @param {Event} event
 */
function onListClick({ target }) {
  if (!(target instanceof Element)) return;
  const name = target.closest("button")?.value;
  if (name) location.hash = name;
}

/**
 * Searches for the UEs of the base station that was clicked.
 * @param {Event} event
 */
function onMapClick({ target }) {
  if (!(target instanceof Element)) return;
  const key = target.closest(".station")?.getAttribute("data-key");
  if (!key) return;
  searchBox.value = key.replace("station/", "");
  subscribe();
}

/** Starts afresh with the UE that has been selected. */
function onSelectionChange() {
  state.lastPath = "";
  byId("history").replaceChildren();
  subscribe();
}

searchBox.addEventListener("input", subscribe);
byId("ues").addEventListener("click", onListClick);
map.addEventListener("click", onMapClick);
addEventListener("hashchange", onSelectionChange);
subscribe();
