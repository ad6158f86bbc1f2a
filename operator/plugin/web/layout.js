// Where everything goes: networks on top, then pools side by side, then each pool's base stations.

/** @typedef {{x: number, y: number, width: number, height: number}} Box `x` is its middle, and `y` its top. */
/** @typedef {{pool: Pool | null, box: Box, gateways: Gateway[], stations: Station[], moreStations: number}} Column */

export const ROW = 30;
const MARGIN = 16;
const CARD = 184;
const STATION = 96;
/** Between the rows. */
const GAP = 96;
const MOST = { gateways: 4, stations: 3, subnets: 3 };

/**
 * The first few, always with those that are wanted.
 * @template T
 * @param {T[]} all
 * @param {number} most
 * @param {(item: T) => boolean} isWanted
 * @returns {T[]}
 */
function some(all, most, isWanted) {
  let room = most - all.filter(isWanted).length;
  return all.filter((item) => isWanted(item) || room-- > 0);
}

/**
 * Walks the links from an end, so that linked pools are mostly neighbours.
 * @param {Pool[]} pools
 * @returns {Pool[]}
 */
function inLine(pools) {
  const linked = new Map(
    pools.map((pool) => [pool, pools.filter((other) => pool.links.includes(other.name) || other.links.includes(pool.name))]),
  );
  /** @type {(one: Pool, other: Pool) => number} */
  const byLinks = (one, other) => (linked.get(one)?.length ?? 0) - (linked.get(other)?.length ?? 0);
  /** @type {Set<Pool>} */
  const line = new Set();
  /** @type {(pool: Pool) => void} */
  const visit = (pool) => {
    if (line.has(pool)) return;
    line.add(pool);
    linked.get(pool)?.toSorted(byLinks).forEach(visit);
  };
  pools.toSorted(byLinks).forEach(visit);
  return [...line];
}

export class Layout {
  /**
   * @param {Topology} topology
   * @param {Ue | null} ue What its paths cross is never left out.
   */
  constructor(topology, ue) {
    const sessions = ue?.sessions ?? [];
    const routes = sessions.flatMap((session) => (session.target ? [session, session.target] : [session]));
    const used = {
      gateways: new Set(routes.flatMap((route) => route.path.map((hop) => hop.gateway))),
      stations: new Set([ue?.station, ...routes.map((route) => route.baseStation)]),
      subnets: new Set(sessions.flatMap((session) => session.subnets ?? [])),
    };
    /** @type {Map<string, Box>} By kind and name, such as `pool/east`. */
    this.boxes = new Map();
    this.networks = [
      ...topology.localNetworks.map((network) => ({ network, kind: "local" })),
      ...topology.dataNetworks.map((network) => ({ network, kind: "core" })),
    ].map((entry) => ({ ...entry, subnets: some(entry.network.subnets, MOST.subnets, (name) => used.subnets.has(name)) }));
    const tallest = Math.max(0, ...this.networks.map(({ subnets }) => subnets.length));
    const poolTop = MARGIN + 58 + tallest * ROW + GAP;

    let right = MARGIN;
    const homeless = topology.stations.some((station) => station.pool === null);
    /** @type {Column[]} */
    this.columns = [...inLine(topology.pools), ...(homeless ? [null] : [])].map((pool) => {
      const served = topology.stations.filter((station) => station.pool === (pool?.name ?? null));
      const stations = some(served, MOST.stations, (station) => used.stations.has(station.name));
      const gateways = some(pool?.gateways ?? [], MOST.gateways, (gateway) => used.gateways.has(gateway.name));
      const width = Math.max(CARD + 44, stations.length * STATION);
      const box = { x: right + width / 2, y: poolTop, width: CARD, height: 46 + gateways.length * ROW };
      right += width;
      return { pool, box, gateways, stations, moreStations: served.length - stations.length };
    });
    this.stationTop = poolTop + Math.max(46, ...this.columns.map(({ box }) => box.height)) + GAP;
    this.columns.forEach((column) => this.#placeColumn(column));
    this.width = Math.max(right, this.#placeNetworks(poolTop - GAP)) + MARGIN;
    this.height = this.stationTop + 172;
  }

  /** @param {Column} column */
  #placeColumn({ pool, box, gateways, stations }) {
    if (pool) this.boxes.set(`pool/${pool.name}`, box);
    gateways.forEach((gateway, row) => {
      this.boxes.set(`gateway/${gateway.name}`, { ...box, y: box.y + 40 + row * ROW, height: ROW - 4 });
    });
    stations.forEach((station, place) => {
      const x = box.x + (place - (stations.length - 1) / 2) * STATION;
      this.boxes.set(`station/${station.name}`, { x, y: this.stationTop, width: 44, height: 44 });
    });
  }

  /**
   * Each above the middle of its pools, as far as its neighbours allow.
   * @param {number} bottom
   * @returns {number} Where the last one ends.
   */
  #placeNetworks(bottom) {
    const wishes = this.networks.map((entry) => {
      const places = entry.network.pools.flatMap((name) => this.boxes.get(`pool/${name}`)?.x ?? []);
      return { ...entry, wish: places.length ? (Math.min(...places) + Math.max(...places)) / 2 : 0 };
    });
    let right = MARGIN;
    for (const { network, kind, subnets, wish } of wishes.sort((one, other) => one.wish - other.wish)) {
      const [x, height] = [Math.max(wish, right + 16 + CARD / 2), 58 + subnets.length * ROW];
      this.boxes.set(`${kind}/${network.name}`, { x, y: bottom - height, width: CARD, height });
      right = x + CARD / 2;
    }
    return right;
  }
}
