// Follows the server's events, and fills in everything around the map.

import { count, draw } from "./map.js";

const HISTORY = 4;

/** @type {{topology: Topology | null, ue: Ue | null, source: EventSource | null, lastPath: string}} */
const shown = { topology: null, ue: null, source: null, lastPath: "" };

/** @type {(id: string) => HTMLElement} */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));
const search = /** @type {HTMLInputElement} */ (byId("search"));
const map = /** @type {SVGSVGElement} */ (document.querySelector("svg"));

/** @type {() => string} The address holds it, so that a view can be reloaded. */
const selected = () => location.hash.slice(1);

/** @type {(tag: string, style: string, ...children: (Node | string)[]) => HTMLElement} */
function element(tag, style, ...children) {
  const made = document.createElement(tag);
  made.className = style;
  made.append(...children);
  return made;
}

/** @type {(text: string, tone: string) => void} */
function notify(text, tone) {
  Object.assign(byId("notice"), { textContent: text, className: tone });
}

function follow() {
  shown.source?.close();
  const source = new EventSource(`events?${new URLSearchParams({ search: search.value, ue: selected() })}`);
  source.addEventListener("map", (event) => showTopology(JSON.parse(event.data)));
  source.addEventListener("list", (event) => showListing(JSON.parse(event.data)));
  source.addEventListener("ue", (event) => showUe(JSON.parse(event.data)));
  source.addEventListener("error", () => notify("kubectl baton ui is not answering", "bad"));
  shown.source = source;
}

/** @param {Topology} topology */
function showTopology(topology) {
  shown.topology = topology;
  byId("namespace").textContent = topology.namespace;
  notify(topology.notice ?? "Live", topology.notice ? "warn" : "good");
  const gateways = topology.pools.flatMap((pool) => pool.gateways);
  const ready = gateways.filter((gateway) => gateway.ready).length;
  const ailing = [topology.pools, topology.stations, topology.dataNetworks, topology.localNetworks].flat().filter((it) => it.problem);
  const problems = ailing.length + topology.troubled;
  /** @type {[string, number | string, boolean][]} */
  const figures = [
    ["UEs", topology.ues, false],
    ["Connected", topology.connected, false],
    ["Gateways ready", `${ready}/${gateways.length}`, ready < gateways.length],
    ["Base stations", topology.stations.length, false],
    ["Problems", problems, problems > 0],
  ];
  byId("figures").replaceChildren(
    ...figures.map(([name, value, isBad]) =>
      element("div", isBad ? "bad" : "", element("dt", "", name), element("dd", "", value.toLocaleString("en"))),
    ),
  );
  draw(map, topology, shown.ue);
}

/** @param {Listing} listing */
function showListing({ total, ues }) {
  byId("matches").textContent = total > ues.length ? `The first ${ues.length} of ${count(total, "UE")}` : count(total, "UE");
  // Rows stay, so that an update takes neither the focus nor a click that has begun.
  const list = byId("ues");
  while (list.children.length > ues.length) list.lastChild?.remove();
  ues.forEach((ue, index) => {
    const row = list.children[index] ?? list.appendChild(document.createElement("button"));
    const tone = ue.problem ? "bad" : ue.state === "Connected" ? "good" : "off";
    const note = ue.problem ?? [ue.address, ue.station, ue.state === "Connected" ? "" : ue.state].filter(Boolean).join(" · ");
    row.setAttribute("value", ue.name);
    row.setAttribute("aria-pressed", String(ue.name === selected()));
    if (row.textContent !== ue.name + note || row.firstElementChild?.className !== tone) {
      row.replaceChildren(element("i", tone), element("b", "", ue.name), element("small", "", note));
    }
  });
}

/** @type {(route: Route) => string[]} */
const stops = (route) => [route.baseStation, ...route.path.map((hop) => hop.gateway)];

/** @type {(kind: string, names: string[]) => HTMLElement} */
const hops = (kind, names) => element("p", `hops ${kind}`, ...names.map((name) => element("span", "", name)));

/** @param {Session} session */
function describe(session) {
  const isOwn = session.path.at(-1)?.role === "Anchor";
  const lines = [hops("core", [...stops(session), isOwn ? session.dataNetwork : "foreign anchor"])];
  if (session.localNetwork) {
    lines.push(hops("local", [...stops(session).slice(0, 2), session.subnets?.join(", ") ?? session.localNetwork]));
  }
  return lines;
}

/** @param {Ue | null} ue */
function showUe(ue) {
  shown.ue = ue;
  if (shown.topology) draw(map, shown.topology, ue);
  if (!ue) {
    const hint = selected() ? `There is no UE ${selected()}.` : "Pick a UE to see its path, and to follow it as it moves.";
    byId("detail").replaceChildren(element("p", "", hint));
    return;
  }
  const facts = [ue.state, `IMSI ${ue.imsi}`, ue.address].filter(Boolean).join(" · ");
  byId("detail").replaceChildren(
    element("h2", "", ue.name, element("span", "", facts)),
    ...(ue.problem ? [element("p", "bad", ue.problem)] : []),
    ...ue.sessions.flatMap(describe),
  );
  const [first] = ue.sessions;
  const path = first ? stops(first).join(" → ") + (first.idle ? ", asleep" : "") : "no path";
  if (path !== shown.lastPath) {
    shown.lastPath = path;
    const entry = element("li", "", element("time", "", new Date().toLocaleTimeString("en-GB")), path);
    byId("history").replaceChildren(entry, ...[...byId("history").children].slice(0, HISTORY - 1));
    document.getElementById("phone")?.scrollIntoView({ block: "nearest", inline: "center" });
  }
}

search.addEventListener("input", follow);
byId("ues").addEventListener("click", ({ target }) => {
  const name = target instanceof Element ? target.closest("button")?.value : undefined;
  if (name) location.hash = name;
});
map.addEventListener("click", ({ target }) => {
  const key = target instanceof Element ? target.closest(".station")?.getAttribute("data-key") : undefined;
  if (!key) return;
  search.value = key.replace("station/", "");
  follow();
});
addEventListener("hashchange", () => {
  shown.lastPath = "";
  byId("history").replaceChildren();
  follow();
});
follow();
