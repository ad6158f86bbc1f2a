// What src/ui/view.rs sends.

interface Gateway {
  name: string;
  ready: boolean;
  state: string;
  sessions: number;
  address?: string;
  engine?: string;
}

interface Pool {
  name: string;
  links: string[];
  gateways: Gateway[];
  problem: string | null;
}

interface Station {
  name: string;
  pool: string | null;
  system: string;
  ues: number;
  problem: string | null;
}

interface Network {
  name: string;
  title: string;
  pools: string[];
  subnets: string[];
  problem: string | null;
}

interface Topology {
  namespace: string;
  notice: string | null;
  pools: Pool[];
  stations: Station[];
  dataNetworks: Network[];
  localNetworks: Network[];
  ues: number;
  connected: number;
  troubled: number;
}

interface Route {
  baseStation: string;
  path: { gateway: string; role: string }[];
  localNetwork?: string;
  idle?: boolean;
}

interface Session extends Route {
  name: string;
  dataNetwork: string;
  ipv4?: string;
  ipv6?: string;
  subnets?: string[];
  target?: Route;
}

interface Summary {
  name: string;
  imsi: string;
  state: string;
  station: string | null;
  address: string | null;
  problem: string | null;
}

interface Ue extends Summary {
  sessions: Session[];
}

interface Listing {
  total: number;
  ues: Summary[];
}
