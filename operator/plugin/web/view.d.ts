// The data of the server's events, as src/ui/map_view.rs and src/ui/ue_view.rs make it.
// A `problem` is a message for people, or null if all is well.

/** A gateway, as its pool's status has it. */
interface Gateway {
  name: string;
  ready: boolean;
  state: string;
  sessions: number;
  address?: string;
  engine?: string;
}

/** A GatewayPool. */
interface Pool {
  name: string;
  /** The pools that this one can tunnel to. */
  links: string[];
  gateways: Gateway[];
  problem: string | null;
}

/** A BaseStation. */
interface Station {
  name: string;
  /** The pool that the base station is drawn under, or null if none serves it. */
  pool: string | null;
  system: string;
  ues: number;
  problem: string | null;
}

/** A DataNetwork or a LocalNetwork. */
interface Network {
  name: string;
  title: string;
  /** The pools that lead to the network. */
  pools: string[];
  subnets: string[];
  problem: string | null;
}

/** The data of the event `map`. */
interface Topology {
  namespace: string;
  /** Why the map may be out of date. */
  notice: string | null;
  pools: Pool[];
  stations: Station[];
  dataNetworks: Network[];
  localNetworks: Network[];
  ues: number;
  connected: number;
  /** How many UEs the operator could not program. */
  troubled: number;
}

/** A serving or a prepared path, as a UE's status has it. */
interface Route {
  baseStation: string;
  path: { gateway: string; role: string }[];
  localNetwork?: string;
  idle?: boolean;
}

/** An established session with its serving path, as a UE's status has it. */
interface Session extends Route {
  name: string;
  dataNetwork: string;
  ipv4?: string;
  ipv6?: string;
  subnets?: string[];
  /** The path that is prepared for a handover. */
  target?: Route;
}

/** What the list shows of a UE. */
interface Summary {
  name: string;
  imsi: string;
  state: string;
  station: string | null;
  /** The addresses of the first session. */
  address: string | null;
  problem: string | null;
}

/** The data of the event `ue`, which is null if no UE is selected or it does not exist. */
interface Ue extends Summary {
  sessions: Session[];
}

/** The data of the event `list`: the first UEs that match the search. */
interface Listing {
  /** How many UEs match in all. */
  total: number;
  ues: Summary[];
}
