// The JSON that the orchestrator sends, from `view/network/frame.rs`, `lab/live/` and `results/recent.rs`.

interface Layout {
  name: string;
  nodes: number;
  /** The names of the nodes, followed by the names of the jammers. */
  sites: string[];
  networks: { name: string; waveform: string; members: number[] }[];
}

interface Frame {
  time_s: number;
  places: number[][];
  off: number[];
  jamming: number[];
  links: string[];
}

interface Link {
  network: number;
  a: number;
  b: number;
  grade: string;
}

interface Backlog {
  packets: number;
  bytes: number;
}

interface NodeDetails {
  name: string;
  is_on: boolean;
  is_restarting: boolean;
  answers: boolean;
  is_external: boolean;
  radios: { network: string; address: string; queue: Backlog }[];
  neighbors: {
    name: string;
    network: string;
    margin_db: number | null;
    is_symmetric: boolean;
    is_mpr: boolean;
    is_selector: boolean;
  }[];
  routes: { destination: string; next_hop: string; network: string; hops: number }[];
}

interface PathDetails {
  from: string;
  to: string;
  is_whole: boolean;
  hops: {
    from: string;
    to: string;
    network: string;
    margin_db: number | null;
    queue: Backlog;
    works: boolean;
    note: string;
  }[];
  breaks_at: string | null;
  reason: string | null;
}

interface Moment {
  time_s: number;
  expected: number;
  received: number;
  arrivals: number;
  latency_sum_ms: number;
  control_bits: number;
  lateness_ms: number;
}

interface Traffic {
  pdr: number | null;
  losses: { key: string; count: number; words: string }[];
  recent: Moment[];
}

/** One of the applications' own metrics. */
interface Metric {
  name: string;
  count: number;
  is_counter: boolean;
  /** A counter's total, or else the last sample. */
  now: string;
  p50: string;
  p99: string;
  note: string | null;
  /** The recent seconds that have samples. */
  recent: { time_s: number; count: number; sum: number }[];
}

/** The figures of the built-in flows and the host. `apps` is null until an application sends a packet. */
interface Figures extends Traffic {
  host: { kept_up: boolean };
  metrics: Metric[];
  apps: (Traffic & { conversations: Record<"from" | "to" | "service" | "sent" | "delivered" | "latency", string>[] }) | null;
}
