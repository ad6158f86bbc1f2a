// Draws the map, with the selected UE's paths on it.
//
// Things are known by keys such as `pool/east`, as in the layout. The bare numbers in the drawing
// methods are offsets of text and icons within the box that the layout has given a thing.

import { CHIP_HEIGHT, CHIP_PITCH, Layout } from "./layout.js";
import { ICONS, card, chip, icon, label, line, svgElement, truncate } from "./svg.js";

/** @typedef {import("./layout.js").Box} Box */
/** @typedef {import("./layout.js").Column} Column */
/** @typedef {import("./layout.js").NetworkCard} NetworkCard */
/** @typedef {import("./layout.js").NetworkKind} NetworkKind */

/** The smallest scale of the map. If it still does not fit, it is scrolled. */
const MIN_SCALE = 0.7;
/** The largest scale of the map. */
const MAX_SCALE = 1.2;
/** The radius of the corners of pools and networks. */
const CARD_RADIUS = 12;
/** The distance from the top of a pool's card to the middle of its first gateway. */
const LINK_OFFSET = 53;
/** The distance from the middle of a pool's card to where an arc below other pools leaves it. */
const ARC_OFFSET = 64;
/** How far a curve between two gateways of one pool bulges out of the card. */
const LOOP_WIDTH = 28;

/**
 * The class that colours a gateway's lamp, by its state. Every other state is `bad`.
 * @type {Record<string, string | undefined>}
 */
const STATE_TONES = { Serving: "good", Draining: "warn", Drained: "off" };

/**
 * Writes a number with its noun, such as `1 UE` or `10,000 UEs`.
 * @param {number} number
 * @param {string} noun
 */
export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

/**
 * The name of a gateway's pool. A gateway is named `<pool>-<ordinal>`.
 * @param {string} gateway
 */
function poolOf(gateway) {
  return gateway.replace(/-\d+$/, "");
}

/** One drawing of the map. */
class Drawing {
  /**
   * @param {Topology} topology
   * @param {Ue | null} ue
   */
  constructor(topology, ue) {
    this.layout = new Layout(topology, ue);
    /**
     * The keys of what the UE's paths cross, which is highlighted.
     * @type {Set<string>}
     */
    this.highlighted = new Set();
    /**
     * The role of each gateway on the UE's paths, by the gateway's name.
     * @type {Map<string, string>}
     */
    this.roles = new Map();
    /**
     * The lines of the UE's paths.
     * @type {SVGElement[]}
     */
    this.routeLines = [];
    for (const session of ue?.sessions ?? []) {
      if (session.target) this.#addRoute(session.target, session, { isDormant: true });
      this.#addRoute(session, session, { isDormant: session.idle ?? false });
    }
  }

  /**
   * The path data of a curve from the top of one thing to the bottom of another above it. It is
   * empty if either is not on the map.
   * @param {string} lowerKey
   * @param {string} upperKey
   */
  #verticalCurve(lowerKey, upperKey) {
    const lower = this.layout.boxes.get(lowerKey);
    const upper = this.layout.boxes.get(upperKey);
    if (!lower || !upper) return "";
    const endY = upper.y + upper.height;
    const middleY = (lower.y + endY) / 2;
    return `M${lower.x} ${lower.y}C${lower.x} ${middleY} ${upper.x} ${middleY} ${upper.x} ${endY}`;
  }

  /**
   * The path data of a curve between two pools. It runs from side to side between neighbours, and
   * otherwise in an arc below the pools in between. It is empty if either is not on the map.
   * @param {string} fromPool
   * @param {string} toPool
   * @param {Box} [fromGateway] The gateway at whose height the curve starts.
   * @param {Box} [toGateway] The gateway at whose height the curve ends.
   */
  #horizontalCurve(fromPool, toPool, fromGateway, toGateway) {
    const { columns, stationTop } = this.layout;
    const fromIndex = columns.findIndex((column) => column.pool?.name === fromPool);
    const toIndex = columns.findIndex((column) => column.pool?.name === toPool);
    if (fromIndex < 0 || toIndex < 0) return "";
    const from = columns[fromIndex].box;
    const to = columns[toIndex].box;
    const direction = toIndex < fromIndex ? -1 : 1;

    if (Math.abs(fromIndex - toIndex) > 1) {
      const startX = from.x + direction * ARC_OFFSET;
      const endX = to.x - direction * ARC_OFFSET;
      const startY = from.y + from.height;
      const endY = to.y + to.height;
      const arcY = stationTop - 12;
      return `M${startX} ${startY}C${startX} ${arcY} ${endX} ${arcY} ${endX} ${endY}`;
    }

    const startY = fromGateway ? fromGateway.y + fromGateway.height / 2 : from.y + LINK_OFFSET;
    const endY = toGateway ? toGateway.y + toGateway.height / 2 : to.y + LINK_OFFSET;
    const startX = from.x + (direction * from.width) / 2;
    // Within one pool, the curve comes back to the side that it has left.
    const isLoop = fromIndex === toIndex;
    const endX = isLoop ? startX : to.x - (direction * to.width) / 2;
    const middleX = isLoop ? startX + LOOP_WIDTH : (startX + endX) / 2;
    return `M${startX} ${startY}C${middleX} ${startY} ${middleX} ${endY} ${endX} ${endY}`;
  }

  /**
   * Adds the lines of a serving or a prepared path, and highlights what it crosses.
   * @param {Route} route
   * @param {Session} session
   * @param {{isDormant: boolean}} state A dormant path is idle or only prepared, and is dashed.
   */
  #addRoute(route, session, { isDormant }) {
    const pools = route.path.map((hop) => poolOf(hop.gateway));
    const boxes = route.path.map((hop) => this.layout.boxes.get(`gateway/${hop.gateway}`));
    const stationKey = `station/${route.baseStation}`;
    const firstPoolKey = `pool/${pools[0]}`;

    this.highlighted.add(stationKey);
    for (const hop of route.path) {
      this.highlighted.add(`gateway/${hop.gateway}`);
      this.highlighted.add(`pool/${poolOf(hop.gateway)}`);
      this.roles.set(hop.gateway, hop.role);
    }
    for (const subnet of session.subnets ?? []) this.highlighted.add(`subnet/${subnet}`);

    let curve = this.#verticalCurve(stationKey, firstPoolKey);
    for (let hop = 1; hop < pools.length; hop += 1) {
      curve += this.#horizontalCurve(pools[hop - 1], pools[hop], boxes[hop - 1], boxes[hop]);
    }
    if (route.path.at(-1)?.role === "Anchor") {
      const networkKey = `core/${session.dataNetwork}`;
      this.highlighted.add(networkKey);
      curve += this.#verticalCurve(`pool/${pools.at(-1)}`, networkKey);
    }

    // Traffic is shown by moving dots on top of a solid line.
    const styles = isDormant ? ["dormant"] : ["live", "flow"];
    this.#addRouteLines("core", styles, curve);
    if (route.localNetwork) {
      const networkKey = `local/${route.localNetwork}`;
      this.highlighted.add(networkKey);
      this.#addRouteLines("local", styles, this.#verticalCurve(firstPoolKey, networkKey));
    }
  }

  /**
   * Adds a line along a curve in each of some styles, unless the curve is empty.
   * @param {NetworkKind} kind
   * @param {string[]} styles
   * @param {string} curve
   */
  #addRouteLines(kind, styles, curve) {
    if (!curve) return;
    for (const style of styles) this.routeLines.push(line(`route ${kind} ${style}`, curve));
  }

  /**
   * Groups a thing's parts, with a tooltip and the classes for its state.
   * @param {{key: string, classes: string, tooltip: string, problem?: string | null}} thing
   * @param {SVGElement[]} parts
   */
  #group({ key, classes, tooltip, problem }, parts) {
    const allClasses = [classes];
    if (this.highlighted.has(key)) allClasses.push("lit");
    if (problem) allClasses.push("unhealthy");
    const title = svgElement("title", {}, problem ? `${tooltip}: ${problem}` : tooltip);
    return svgElement("g", { class: allClasses.join(" "), "data-key": key }, title, ...parts);
  }

  /** Draws the lines from pools to their base stations, to their networks and to each other. */
  drawConnections() {
    let feeders = "";
    const links = [];
    for (const { pool, stations } of this.layout.columns) {
      if (!pool) continue;
      for (const station of stations) {
        feeders += this.#verticalCurve(`station/${station.name}`, `pool/${pool.name}`);
      }
      for (const other of pool.links) {
        links.push(line("link", this.#horizontalCurve(pool.name, other)));
      }
    }
    for (const { network, kind } of this.layout.networks) {
      for (const pool of network.pools) {
        feeders += this.#verticalCurve(`pool/${pool}`, `${kind}/${network.name}`);
      }
    }
    return [line("feeder", feeders), ...links];
  }

  /**
   * Draws a network's card with its subnets.
   * @param {NetworkCard} networkCard
   * @returns {SVGElement[]}
   */
  drawNetwork({ network, kind, subnets }) {
    const key = `${kind}/${network.name}`;
    const box = this.layout.boxes.get(key);
    if (!box) return [];
    const left = box.x - box.width / 2;

    let caption = "Local network";
    if (kind === "core") {
      caption = "Data network";
    } else if (network.subnets.length > subnets.length) {
      caption = count(network.subnets.length, "subnet");
    }
    const parts = [
      card(box, CARD_RADIUS),
      icon(kind === "core" ? ICONS.dataNetwork : ICONS.localNetwork, left + 26, box.y + 29),
      label(network.title, "name", { x: left + 48, y: box.y + 26, maxLength: 15 }),
      label(caption, "note", { x: left + 48, y: box.y + 43 }),
    ];
    for (const [index, name] of subnets.entries()) {
      const y = box.y + 54 + index * CHIP_PITCH;
      const subnet = this.#group({ key: `subnet/${name}`, classes: kind, tooltip: name }, [
        chip({ ...box, y, height: CHIP_HEIGHT }),
        label(name, "role", { x: left + 18, y: y + 17, maxLength: 20 }),
      ]);
      parts.push(subnet);
    }
    const { title, problem } = network;
    return [this.#group({ key, classes: kind, tooltip: title, problem }, parts)];
  }

  /**
   * Draws a pool and the base stations below it.
   * @param {Column} column
   */
  drawColumn({ pool, box, gateways, stations, hiddenStations }) {
    const { stationTop } = this.layout;
    const elements = [];
    if (pool) {
      elements.push(this.#drawPool(pool, box, gateways));
    } else {
      elements.push(label("Served by no pool", "note middle", { x: box.x, y: stationTop - 16 }));
    }
    for (const station of stations) elements.push(...this.#drawStation(station));
    if (hiddenStations > 0) {
      const text = `and ${count(hiddenStations, "more base station")}`;
      elements.push(label(text, "note middle", { x: box.x, y: stationTop + 164 }));
    }
    return elements;
  }

  /**
   * Draws a pool's card with the gateways that are shown.
   * @param {Pool} pool
   * @param {Box} box
   * @param {Gateway[]} gateways
   */
  #drawPool(pool, box, gateways) {
    const left = box.x - box.width / 2;
    const right = box.x + box.width / 2;
    const { name, problem } = pool;
    return this.#group({ key: `pool/${name}`, classes: "core", tooltip: name, problem }, [
      card(box, CARD_RADIUS),
      label(name, "name", { x: left + 14, y: box.y + 26, maxLength: 11 }),
      label(count(pool.gateways.length, "gateway"), "note end", { x: right - 16, y: box.y + 26 }),
      ...gateways.flatMap((gateway) => this.#drawGateway(gateway)),
    ]);
  }

  /**
   * Draws a gateway's chip. Beside the name is its role for the UE, or else its load or its state.
   * @param {Gateway} gateway
   * @returns {SVGElement[]}
   */
  #drawGateway(gateway) {
    const key = `gateway/${gateway.name}`;
    const box = this.layout.boxes.get(key);
    if (!box) return [];
    const left = box.x - box.width / 2;
    const right = box.x + box.width / 2;

    const state = gateway.state === "Serving" && !gateway.ready ? "Not ready" : gateway.state;
    const sessions = count(gateway.sessions, "session");
    const note = this.roles.get(gateway.name) ?? (state === "Serving" ? sessions : state);
    const facts = [gateway.name, gateway.address, state, gateway.engine, sessions];
    const tooltip = facts.filter(Boolean).join(" · ");
    const classes = `core ${STATE_TONES[state] ?? "bad"}`;
    const parts = [
      chip(box),
      svgElement("circle", { class: "lamp", cx: left + 21, cy: box.y + 13, r: 3.5 }),
      label(gateway.name, "", { x: left + 32, y: box.y + 17, maxLength: 10 }),
      label(note, "note end role", { x: right - 16, y: box.y + 17 }),
    ];
    return [this.#group({ key, classes, tooltip }, parts)];
  }

  /**
   * Draws a base station as a circle with its name and its number of UEs below.
   * @param {Station} station
   * @returns {SVGElement[]}
   */
  #drawStation({ name, system, ues, problem }) {
    const key = `station/${name}`;
    const box = this.layout.boxes.get(key);
    if (!box) return [];
    const radius = box.height / 2;
    const generation = system === "5GS" ? "5G" : "4G";
    const parts = [
      card(box, radius),
      icon(ICONS.station, box.x, box.y + radius),
      label(name, "middle", { x: box.x, y: box.y + 62, maxLength: 13 }),
      label(`${generation} · ${count(ues, "UE")}`, "note middle", { x: box.x, y: box.y + 78 }),
    ];
    return [this.#group({ key, classes: "core station", tooltip: name, problem }, parts)];
  }

  /**
   * Draws the selected UE below its base station, with a dashed line for the radio link.
   * @param {Ue} ue
   * @returns {SVGElement[]}
   */
  drawUe(ue) {
    const station = this.layout.boxes.get(`station/${ue.station ?? ""}`);
    if (!station) return [];
    const name = truncate(ue.name, 22);
    const box = { x: station.x, y: station.y + 112, width: 52 + name.length * 7.5, height: 34 };
    const left = box.x - box.width / 2;
    const radius = box.height / 2;
    const parts = [
      card(box, radius),
      icon(ICONS.phone, left + 21, box.y + radius),
      label(name, "role", { x: left + 35, y: box.y + 21.5 }),
    ];
    return [
      line("route core dormant", `M${box.x} ${box.y - 4}v-22`),
      svgElement("g", { id: "phone", class: "core lit" }, ...parts),
    ];
  }
}

/**
 * Replaces the content of an SVG element with the map. Lines come first, so cards cover them.
 * @param {SVGSVGElement} svg
 * @param {Topology} topology
 * @param {Ue | null} ue The selected UE.
 */
export function drawMap(svg, topology, ue) {
  const drawing = new Drawing(topology, ue);
  const { columns, networks, width, height } = drawing.layout;
  svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
  svg.style.minWidth = `${width * MIN_SCALE}px`;
  svg.style.minHeight = `${height * MIN_SCALE}px`;
  svg.style.maxWidth = `${width * MAX_SCALE}px`;
  svg.replaceChildren(
    ...drawing.drawConnections(),
    ...drawing.routeLines,
    ...networks.flatMap((network) => drawing.drawNetwork(network)),
    ...columns.flatMap((column) => drawing.drawColumn(column)),
    ...(ue ? drawing.drawUe(ue) : []),
  );
}
