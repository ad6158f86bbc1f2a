// Draws the map. Names from objects only ever become text nodes.

import { Layout, ROW } from "./layout.js";

/** @typedef {import("./layout.js").Box} Box */

const GLYPHS = {
  mast: "M0-1v11M-5 10h10M-4.5-7a6 6 0 0 0 0 8.5M4.5-7a6 6 0 0 1 0 8.5M-8.5-10a11 11 0 0 0 0 14.5M8.5-10a11 11 0 0 1 0 14.5",
  core: "M-10 0a10 10 0 1 0 20 0a10 10 0 1 0-20 0h20M0-10c-6 5-6 15 0 20c6-5 6-15 0-20",
  local: "M-8 10v-20h11v20M3-3h6v13M-10 10h21M-4-5h3M-4 0h3M-4 5h3",
  phone: "M-3-8h6a2 2 0 0 1 2 2v12a2 2 0 0 1-2 2h-6a2 2 0 0 1-2-2v-12a2 2 0 0 1 2-2M-1 5h2",
};
/** The map is scrolled rather than drawn smaller than this, and is never drawn larger than that. */
const SCALE = { least: 0.7, most: 1.2 };

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {(Node | string)[]} children
 * @returns {SVGElement}
 */
function shape(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  Object.entries(attributes).forEach(([name, value]) => element.setAttribute(name, String(value)));
  element.append(...children);
  return element;
}

/** @type {(text: string, style: string, x: number, y: number, most?: number) => SVGElement} */
const label = (text, style, x, y, most = 40) =>
  shape("text", { class: style, x, y }, text.length > most ? `${text.slice(0, most - 1)}…` : text);

/** @type {(box: Box, style: string, radius: number, inset?: number) => SVGElement} */
const plate = ({ x, y, width, height }, style, radius, inset = 0) =>
  shape("rect", { class: style, x: x - width / 2 + inset, y, width: width - 2 * inset, height, rx: radius });

/** @type {(outline: string, x: number, y: number) => SVGElement} */
const glyph = (outline, x, y) => shape("path", { class: "glyph", d: outline, transform: `translate(${x} ${y})` });

/** @type {(number: number, noun: string) => string} */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** @type {(from: Box, to: Box) => string} From the top of one to the bottom of one above it. */
function climb(from, to) {
  const bottom = to.y + to.height;
  const middle = (from.y + bottom) / 2;
  return `M${from.x} ${from.y}C${from.x} ${middle} ${to.x} ${middle} ${to.x} ${bottom}`;
}

class Drawing {
  /**
   * @param {Topology} topology
   * @param {Ue | null} ue
   */
  constructor(topology, ue) {
    this.layout = new Layout(topology, ue);
    /** @type {Map<string, string>} What the UE's paths cross, with each gateway's role. */
    this.lit = new Map();
    /** @type {SVGElement[]} */
    this.routes = [];
    for (const session of ue?.sessions ?? []) {
      if (session.target) this.#trace(session.target, session, true);
      this.#trace(session, session, session.idle ?? false);
    }
  }

  /** @type {(key: string) => Box | undefined} */
  box(key) {
    return this.layout.boxes.get(key);
  }

  /** @type {(from: string, to: string) => string} */
  climb(from, to) {
    const [low, high] = [this.box(from), this.box(to)];
    return low && high ? climb(low, high) : "";
  }

  /**
   * Side to side between neighbours, and otherwise in an arc below the pools in between.
   * @param {string} from A pool.
   * @param {string} to
   * @param {[Box | undefined, Box | undefined]} [rows] Where in each to start and end.
   * @returns {string}
   */
  across(from, to, rows = [undefined, undefined]) {
    const [one, other] = [from, to].map((name) => this.layout.columns.findIndex(({ pool }) => pool?.name === name));
    const [start, end] = [this.layout.columns[one]?.box, this.layout.columns[other]?.box];
    if (!start || !end) return "";
    const side = other < one ? -1 : 1;
    if (Math.abs(one - other) > 1) {
      const depth = this.layout.stationTop - 12;
      const [left, right] = [start.x + side * 64, end.x - side * 64];
      return `M${left} ${start.y + start.height}C${left} ${depth} ${right} ${depth} ${right} ${end.y + end.height}`;
    }
    const [high, low] = rows.map((row) => (row ? row.y + row.height / 2 : start.y + 53));
    const [left, right] = [start.x + (side * start.width) / 2, end.x + ((one === other ? 1 : -side) * end.width) / 2];
    const middle = one === other ? left + 28 : (left + right) / 2;
    return `M${left} ${high}C${middle} ${high} ${middle} ${low} ${right} ${low}`;
  }

  /**
   * @param {Route} route
   * @param {Session} session
   * @param {boolean} isDormant
   */
  #trace(route, session, isDormant) {
    const pools = route.path.map((hop) => hop.gateway.replace(/-\d+$/, ""));
    const rows = route.path.map((hop) => this.box(`gateway/${hop.gateway}`));
    const core = [this.climb(`station/${route.baseStation}`, `pool/${pools[0]}`)];
    pools.slice(1).forEach((pool, index) => core.push(this.across(pools[index], pool, [rows[index], rows[index + 1]])));
    route.path.forEach((hop) => this.lit.set(`gateway/${hop.gateway}`, hop.role));
    const keys = [`station/${route.baseStation}`, ...pools.map((pool) => `pool/${pool}`)];
    if (route.path.at(-1)?.role === "Anchor") {
      core.push(this.climb(`pool/${pools.at(-1)}`, `core/${session.dataNetwork}`));
      keys.push(`core/${session.dataNetwork}`);
    }
    keys.push(`local/${route.localNetwork}`, ...(session.subnets ?? []).map((name) => `subnet/${name}`));
    keys.forEach((key) => this.lit.set(key, ""));
    for (const [kind, d] of [["core", core.join("")], ["local", this.climb(`pool/${pools[0]}`, `local/${route.localNetwork ?? ""}`)]]) {
      const styles = isDormant ? ["dormant"] : ["live", "flow"];
      if (d) this.routes.push(...styles.map((style) => shape("path", { class: `route ${kind} ${style}`, d })));
    }
  }

  /** @type {(key: string, style: string, tip: string, problem: string | null, ...children: Node[]) => SVGElement} */
  group(key, style, tip, problem, ...children) {
    const states = `${this.lit.has(key) ? " lit" : ""}${problem ? " ailing" : ""}`;
    const title = shape("title", {}, problem ? `${tip}: ${problem}` : tip);
    return shape("g", { class: style + states, "data-key": key }, title, ...children);
  }

  /** @returns {SVGElement[]} */
  wires() {
    const { columns, networks } = this.layout;
    const feeders = [
      ...columns.flatMap(({ stations }) => stations.map(({ name, pool }) => this.climb(`station/${name}`, `pool/${pool ?? ""}`))),
      ...networks.flatMap(({ network, kind }) => network.pools.map((pool) => this.climb(`pool/${pool}`, `${kind}/${network.name}`))),
    ];
    const links = columns.flatMap(({ pool }) => pool?.links.map((other) => this.across(pool.name, other)) ?? []);
    return [shape("path", { class: "feeder", d: feeders.join("") }), ...links.map((d) => shape("path", { class: "link", d }))];
  }

  /** @returns {SVGElement[]} */
  networks() {
    return this.layout.networks.flatMap(({ network, kind, subnets }) => {
      const box = this.box(`${kind}/${network.name}`);
      if (!box) return [];
      const left = box.x - box.width / 2;
      const chips = subnets.map((name, row) => {
        const chip = { ...box, y: box.y + 54 + row * ROW, height: ROW - 4 };
        return this.group(`subnet/${name}`, kind, name, null, plate(chip, "chip", 7, 8), label(name, "role", left + 18, chip.y + 17, 20));
      });
      const parts = network.subnets.length > subnets.length ? count(network.subnets.length, "subnet") : "";
      return this.group(
        `${kind}/${network.name}`, kind, network.title, network.problem,
        plate(box, "card", 12),
        glyph(kind === "core" ? GLYPHS.core : GLYPHS.local, left + 26, box.y + 29),
        label(network.title, "name", left + 48, box.y + 26, 15),
        label(kind === "core" ? "Data network" : parts || "Local network", "note", left + 48, box.y + 43),
        ...chips,
      );
    });
  }

  /** @type {(pool: Pool, box: Box, gateways: Gateway[]) => SVGElement} */
  pool(pool, box, gateways) {
    const [left, right] = [box.x - box.width / 2, box.x + box.width / 2];
    const chips = gateways.flatMap((gateway) => {
      const [key, chip] = [`gateway/${gateway.name}`, this.box(`gateway/${gateway.name}`)];
      if (!chip) return [];
      const state = gateway.state === "Serving" && !gateway.ready ? "Not ready" : gateway.state;
      const tone = { Serving: "good", Draining: "warn", Drained: "off" }[state] ?? "bad";
      const note = this.lit.get(key) ?? (state === "Serving" ? count(gateway.sessions, "session") : state);
      const tip = [gateway.name, gateway.address, state, gateway.engine, count(gateway.sessions, "session")].filter(Boolean).join(" · ");
      return this.group(
        key, `core ${tone}`, tip, null,
        plate(chip, "chip", 7, 8),
        shape("circle", { class: "lamp", cx: left + 21, cy: chip.y + 13, r: 3.5 }),
        label(gateway.name, "", left + 32, chip.y + 17, 10),
        label(note, "note end role", right - 16, chip.y + 17),
      );
    });
    return this.group(
      `pool/${pool.name}`, "core", pool.name, pool.problem,
      plate(box, "card", 12),
      label(pool.name, "name", left + 14, box.y + 26, 11),
      label(count(pool.gateways.length, "gateway"), "note end", right - 16, box.y + 26),
      ...chips,
    );
  }

  /** @type {(station: Station) => SVGElement[]} */
  station({ name, system, ues, problem }) {
    const box = this.box(`station/${name}`);
    if (!box) return [];
    const parts = [
      plate(box, "card", 22),
      glyph(GLYPHS.mast, box.x, box.y + 22),
      label(name, "middle", box.x, box.y + 62, 13),
      label(`${system === "5GS" ? "5G" : "4G"} · ${count(ues, "UE")}`, "note middle", box.x, box.y + 78),
    ];
    return [this.group(`station/${name}`, "core station", name, problem, ...parts)];
  }

  /** @type {(ue: Ue) => SVGElement[]} */
  phone(ue) {
    const station = this.box(`station/${ue.station ?? ""}`);
    if (!station) return [];
    const name = ue.name.length > 22 ? `${ue.name.slice(0, 21)}…` : ue.name;
    const box = { x: station.x, y: station.y + 112, width: 52 + name.length * 7.5, height: 34 };
    const left = box.x - box.width / 2;
    return [
      shape("path", { class: "route core dormant", d: `M${box.x} ${box.y - 4}v-22` }),
      shape("g", { id: "phone", class: "core lit" }, plate(box, "card", 17), glyph(GLYPHS.phone, left + 21, box.y + 17), label(name, "role", left + 35, box.y + 21.5)),
    ];
  }
}

/**
 * @param {SVGSVGElement} svg
 * @param {Topology} topology
 * @param {Ue | null} ue
 */
export function draw(svg, topology, ue) {
  const drawing = new Drawing(topology, ue);
  const { columns, width, height, stationTop } = drawing.layout;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  Object.assign(svg.style, {
    minWidth: `${width * SCALE.least}px`,
    minHeight: `${height * SCALE.least}px`,
    maxWidth: `${width * SCALE.most}px`,
  });
  svg.replaceChildren(
    ...drawing.wires(),
    ...drawing.routes,
    ...drawing.networks(),
    ...columns.flatMap(({ pool, box, gateways, stations, moreStations }) => [
      pool ? drawing.pool(pool, box, gateways) : label("Served by no pool", "note middle", box.x, stationTop - 16),
      ...stations.flatMap((station) => drawing.station(station)),
      ...(moreStations ? [label(`and ${count(moreStations, "more base station")}`, "note middle", box.x, stationTop + 164)] : []),
    ]),
    ...(ue ? drawing.phone(ue) : []),
  );
}
