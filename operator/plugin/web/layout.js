// Works out where everything on the map goes. There are three rows: networks on top, pools side by
// side below them, and each pool's base stations at the bottom. All lengths are in SVG units.

/**
 * A rectangle on the map.
 * @typedef {object} Box
 * @property {number} x The horizontal middle.
 * @property {number} y The top edge.
 * @property {number} width
 * @property {number} height
 */

/**
 * A pool's card with the base stations below it.
 * @typedef {object} Column
 * @property {Pool | null} pool The pool, or null for the base stations that no pool serves.
 * @property {Box} box The pool's card.
 * @property {Gateway[]} gateways The gateways that are shown.
 * @property {Station[]} stations The base stations that are shown.
 * @property {number} hiddenStations How many base stations are not shown.
 */

/**
 * A network's kind: `local` for a local network, and `core` for a data network. It is also the
 * class that gives the network and the routes to it their colour.
 * @typedef {"local" | "core"} NetworkKind
 */

/**
 * A network's card.
 * @typedef {object} NetworkCard
 * @property {Network} network
 * @property {NetworkKind} kind
 * @property {string[]} subnets The subnets that are shown.
 */

/**
 * The names of what the selected UE uses, which is always shown.
 * @typedef {object} Usage
 * @property {Set<string>} gateways
 * @property {Set<string | null>} stations
 * @property {Set<string>} subnets
 */

/** The distance from one chip in a card to the next. A chip is a gateway or a subnet. */
export const CHIP_PITCH = 30;
export const CHIP_HEIGHT = 26;

/** The space around the map. */
const MARGIN = 16;
/** The space between two of the three rows. */
const ROW_GAP = 96;
const CARD_WIDTH = 184;
/** The height of a pool's card that has no chips. */
const EMPTY_POOL_HEIGHT = 46;
/** The height of a network's card that has no chips. */
const EMPTY_NETWORK_HEIGHT = 58;
/** The distance from the top of a pool's card to its first chip. */
const FIRST_GATEWAY_OFFSET = 40;
/** The least space between two pools' cards. */
const POOL_GAP = 44;
/** The least space between two networks' cards. */
const NETWORK_GAP = 16;
/** The distance from one base station to the next. */
const STATION_PITCH = 96;
const STATION_DIAMETER = 44;
/** The height of the bottom row, with the base stations' labels and the selected UE. */
const STATION_ROW_HEIGHT = 172;
/** The most gateways and base stations that a pool shows, and subnets that a network shows. */
const MAX_SHOWN = { gateways: 4, stations: 3, subnets: 3 };

/**
 * Picks the items that are required, and as many of the first others as then fit within a limit.
 * @template T
 * @param {T[]} items
 * @param {number} limit
 * @param {(item: T) => boolean} isRequired
 * @returns {T[]}
 */
function pickShown(items, limit, isRequired) {
  let room = limit - items.filter(isRequired).length;
  const shown = [];
  for (const item of items) {
    if (isRequired(item)) {
      shown.push(item);
    } else if (room > 0) {
      shown.push(item);
      room -= 1;
    }
  }
  return shown;
}

/**
 * Whether either of two pools has a link to the other.
 * @param {Pool} one
 * @param {Pool} other
 */
function areLinked(one, other) {
  return one.links.includes(other.name) || other.links.includes(one.name);
}

/**
 * Orders pools so that linked ones are mostly neighbours. It walks the links depth first, and
 * always takes the pool with the fewest links first, so that it starts at the end of a chain.
 * @param {Pool[]} pools
 * @returns {Pool[]}
 */
function orderByLinks(pools) {
  /** @type {Map<Pool, Pool[]>} */
  const neighbours = new Map();
  for (const pool of pools) {
    neighbours.set(pool, pools.filter((other) => areLinked(pool, other)));
  }
  /** @type {Set<Pool>} */
  const ordered = new Set();

  /** @param {Pool} pool */
  function linkCount(pool) {
    return neighbours.get(pool)?.length ?? 0;
  }

  /** @param {Pool[]} candidates */
  function visit(candidates) {
    for (const pool of candidates.toSorted((one, other) => linkCount(one) - linkCount(other))) {
      if (!ordered.has(pool)) {
        ordered.add(pool);
        visit(neighbours.get(pool) ?? []);
      }
    }
  }

  visit(pools);
  return [...ordered];
}

/**
 * Collects what a UE's serving and prepared paths use.
 * @param {Ue | null} ue
 * @returns {Usage}
 */
function findUsage(ue) {
  /** @type {Usage} */
  const usage = { gateways: new Set(), stations: new Set(), subnets: new Set() };
  if (!ue) return usage;
  usage.stations.add(ue.station);
  for (const session of ue.sessions) {
    const routes = session.target ? [session, session.target] : [session];
    for (const route of routes) {
      usage.stations.add(route.baseStation);
      for (const hop of route.path) usage.gateways.add(hop.gateway);
    }
    for (const subnet of session.subnets ?? []) usage.subnets.add(subnet);
  }
  return usage;
}

/**
 * Makes a network's card, with as many of its subnets as are shown.
 * @param {Network} network
 * @param {NetworkKind} kind
 * @param {Usage} usage
 * @returns {NetworkCard}
 */
function networkCard(network, kind, usage) {
  const subnets = pickShown(network.subnets, MAX_SHOWN.subnets, (name) => usage.subnets.has(name));
  return { network, kind, subnets };
}

/** The places of everything on one drawing of the map. */
export class Layout {
  /**
   * @param {Topology} topology
   * @param {Ue | null} ue The selected UE. What its paths cross is never left out.
   */
  constructor(topology, ue) {
    const usage = findUsage(ue);
    /**
     * Each thing's place by its key, which is its kind and its name, such as `pool/east`.
     * @type {Map<string, Box>}
     */
    this.boxes = new Map();
    /** @type {Column[]} */
    this.columns = [];
    this.networks = [
      ...topology.localNetworks.map((network) => networkCard(network, "local", usage)),
      ...topology.dataNetworks.map((network) => networkCard(network, "core", usage)),
    ];

    const mostSubnets = Math.max(0, ...this.networks.map((card) => card.subnets.length));
    const networkBottom = MARGIN + EMPTY_NETWORK_HEIGHT + mostSubnets * CHIP_PITCH;
    const poolTop = networkBottom + ROW_GAP;
    const columnsRight = this.#addColumns(topology, usage, poolTop);
    const poolHeights = this.columns.map((column) => column.box.height);

    /** The top edge of the row of base stations. */
    this.stationTop = poolTop + Math.max(EMPTY_POOL_HEIGHT, ...poolHeights) + ROW_GAP;
    for (const column of this.columns) this.#placeColumn(column);
    const networksRight = this.#placeNetworks(networkBottom);
    this.width = Math.max(columnsRight, networksRight) + MARGIN;
    this.height = this.stationTop + STATION_ROW_HEIGHT;
  }

  /**
   * Adds a column for each pool, and a last one if some base stations have no pool.
   * @param {Topology} topology
   * @param {Usage} usage
   * @param {number} top The top edge of the pools' cards.
   * @returns {number} The right edge of the last column.
   */
  #addColumns(topology, usage, top) {
    /** @type {(Pool | null)[]} */
    const pools = orderByLinks(topology.pools);
    if (topology.stations.some((station) => station.pool === null)) pools.push(null);

    let right = MARGIN;
    for (const pool of pools) {
      const poolName = pool?.name ?? null;
      const served = topology.stations.filter((station) => station.pool === poolName);
      const members = pool?.gateways ?? [];
      const stations = pickShown(served, MAX_SHOWN.stations, (it) => usage.stations.has(it.name));
      const gateways = pickShown(members, MAX_SHOWN.gateways, (it) => usage.gateways.has(it.name));
      const hiddenStations = served.length - stations.length;

      const columnWidth = Math.max(CARD_WIDTH + POOL_GAP, stations.length * STATION_PITCH);
      const height = EMPTY_POOL_HEIGHT + gateways.length * CHIP_PITCH;
      const box = { x: right + columnWidth / 2, y: top, width: CARD_WIDTH, height };
      this.columns.push({ pool, box, gateways, stations, hiddenStations });
      right += columnWidth;
    }
    return right;
  }

  /**
   * Places a pool, its gateways inside it, and its base stations centred below it.
   * @param {Column} column
   */
  #placeColumn({ pool, box, gateways, stations }) {
    if (pool) this.boxes.set(`pool/${pool.name}`, box);
    for (const [index, gateway] of gateways.entries()) {
      const y = box.y + FIRST_GATEWAY_OFFSET + index * CHIP_PITCH;
      this.boxes.set(`gateway/${gateway.name}`, { ...box, y, height: CHIP_HEIGHT });
    }
    const middleIndex = (stations.length - 1) / 2;
    for (const [index, station] of stations.entries()) {
      this.boxes.set(`station/${station.name}`, {
        x: box.x + (index - middleIndex) * STATION_PITCH,
        y: this.stationTop,
        width: STATION_DIAMETER,
        height: STATION_DIAMETER,
      });
    }
  }

  /**
   * Places each network above the middle of its pools, as far as its left neighbour allows.
   * @param {number} bottom The bottom edge of the networks' cards.
   * @returns {number} The right edge of the last network.
   */
  #placeNetworks(bottom) {
    const cards = this.networks.map((card) => ({ ...card, idealX: this.#idealX(card.network) }));
    cards.sort((one, other) => one.idealX - other.idealX);

    let right = MARGIN;
    for (const { network, kind, subnets, idealX } of cards) {
      const x = Math.max(idealX, right + NETWORK_GAP + CARD_WIDTH / 2);
      const height = EMPTY_NETWORK_HEIGHT + subnets.length * CHIP_PITCH;
      const box = { x, y: bottom - height, width: CARD_WIDTH, height };
      this.boxes.set(`${kind}/${network.name}`, box);
      right = x + CARD_WIDTH / 2;
    }
    return right;
  }

  /**
   * The point midway between a network's outermost pools, or the left edge if it has none.
   * @param {Network} network
   */
  #idealX(network) {
    const positions = [];
    for (const pool of network.pools) {
      const box = this.boxes.get(`pool/${pool}`);
      if (box) positions.push(box.x);
    }
    if (positions.length === 0) return 0;
    return (Math.min(...positions) + Math.max(...positions)) / 2;
  }
}
