// What the page reads from the API (see topostream.schema), and its own shared shapes.

type Maybe = number | null;
type Pair = [number, number];
type Role = "read" | "write" | "admin";
type Tone = "alarm" | "error" | "silent" | "standing" | "warming" | "normal";

type Downtime = "off" | "maintenance" | "restart";

interface Session {
  role: Role | null;
  tokens: boolean;
  home: string | null;
}

interface Blame {
  name: string;
  share: number;
  observed: Maybe;
  expected: Maybe;
  limit?: number;
}

interface Incident {
  id: number;
  start: Maybe;
  end: Maybe;
  end_seq: Maybe;
  peak_score: number;
  peak_seq: number;
  signal: string;
  channels: Blame[];
  resolution: string | null;
  acknowledged: boolean;
  label: string | null;
  looks_like: { label: string; confidence: number } | null;
  standing: boolean;
  trend: { channel: string; per_day: Maybe; limit_at: Maybe } | null;
}

interface KnownFault {
  label: string;
  examples: { id: number; start: Maybe; channels: string[] }[];
}

interface StreamSummary {
  name: string;
  state: string;
  received: number;
  processed: number;
  backlog: number;
  score: Maybe;
  arrived: Maybe;
  silent: boolean;
  t: Maybe;
  downtime: Downtime | null;
  threshold: number;
  warm_up: { learned: number; needed: number } | null;
  incident: Incident | null;
  /** The open ones, oldest first. */
  incidents: Incident[];
  sparkline: Maybe[];
  sparkline_outliers?: (boolean | null)[];
}

interface ChannelInfo {
  unit?: string | null;
  category?: string | null;
  kind?: string | null;
  min?: Maybe;
  max?: Maybe;
  role?: string | null;
  missing?: number[] | null;
  direction?: string | null;
  tolerance?: Maybe;
}

interface ChannelHealth {
  grade: string;
  reason: string;
  setting: ChannelInfo;
}

interface MaintenanceWindow {
  from: number;
  to: number;
  note: string | null;
}

interface Settings {
  period: string | number | null;
  timezone: string;
  threshold: number;
  accept_after: string | number | null;
  maps: string[];
  channel_info: Record<string, ChannelInfo>;
  off_when?: { channel: string; below?: number; above?: number };
  maintenance?: MaintenanceWindow[];
}

interface Stream extends StreamSummary {
  created: number;
  first: number;
  channels: string[];
  settings: Settings;
  error: string | null;
  frozen: boolean;
  channel_states: Record<string, string>;
  health: Record<string, ChannelHealth>;
  notes: string[];
  interval: Maybe;
  /** The one in use, which the setting "auto" leaves to the model. */
  period: Settings["period"];
}

interface Point {
  seq: number;
  t: Maybe;
  score: Maybe;
  outlier?: boolean;
  downtime?: Downtime | null;
  mode?: Maybe;
  channel?: string | null;
  observed?: Maybe;
  expected?: Maybe;
  values?: Record<string, Maybe>;
  [place: `${string}_${"x" | "y" | "layout"}`]: Maybe;
}

interface Readings {
  seq: number[];
  last_seq: number[];
  t?: Maybe[];
  channels: { name: string; min: Maybe[]; max: Maybe[]; expected: Maybe[] }[];
}

interface Matches {
  first_seq: number;
  last_seq: number;
  matches: { start: number; end: number; distance: number; first_seq: number; last_seq: number }[];
  channels: { name: string; share: number }[];
}

interface Curve {
  cycle: number;
  start: Maybe;
  end: Maybe;
  first_seq: number;
  last_seq: number;
  complete: boolean;
  values: Maybe[];
  outlierness: Maybe;
  deviation: Maybe;
}

interface Cycles {
  layout: number;
  phases: number[];
  nominal: Maybe[];
  cycles: Curve[];
}

interface CycleSignal {
  name: string;
  observed: Maybe[];
  nominal: Maybe[];
  spread: Maybe[];
}

interface CycleDetail {
  phases: number[];
  channels: CycleSignal[];
}

interface Mode {
  id: number;
  name: string | null;
  share: number;
  samples: number;
  seconds: Maybe;
  visits: number;
  channels: {
    name: string;
    level: "high" | "middle" | "low";
    typical: number;
    elsewhere: number;
  }[];
}

interface MapNode {
  mode: Maybe;
  x: number;
  y: number;
  weight: number;
  values: Maybe[];
}

interface MapView {
  map: string;
  layout: number;
  seq: number;
  question: string;
  reading: string;
  channels: string[];
  quality: {
    trustworthiness: Maybe;
    continuity: Maybe;
    samples: number;
    data_distances: number[];
    map_distances: number[];
  };
  nodes: MapNode[];
  modes: Mode[];
  edges: { source: number; target: number; tear: boolean }[];
  phases: number[];
  curves: Curve[];
}

type Message =
  | { type: "snapshot"; stream: Stream; seq: number; incidents: Incident[] }
  | { type: "points"; points: Point[] }
  | ({ type: "map" } & MapView)
  | { type: "incident"; incident: Incident }
  | { type: "status"; stream: Stream }
  | { type: "skipped"; resume: number }
  | { type: "connection"; state: Connection };

type Connection = "connecting" | "connected" | "lost" | "missing";

/** Where a stream's data comes from: the service, or a report's own file. Ranges are of `seq`. */
interface Source {
  /** A finished recording's totals; null for a live stream. */
  totals: { incidents: number; outliers: number } | null;
  /** Start sending messages; returns a function that stops them. */
  follow(receive: (message: Message) => void): () => void;
  points(range: Pair, budget: number): Promise<Point[]>;
  scores(range: Pair, budget: number): Promise<Point[]>;
  readings(range: Pair, budget: number, channels: string[]): Promise<Readings>;
  seqAt(t: number): Promise<Maybe>;
  incidents(before: number, limit: number): Promise<Incident[]>;
  cycles(): Promise<Cycles | null>;
  cycle(cycle: number, among: Curve[]): Promise<CycleDetail | null>;
  /** These two need a service. */
  similar?: (range: Pair, limit: number, channel: string | null) => Promise<Matches>;
  address?: (path: string, query?: Record<string, unknown>) => URL;
  may(role: Role): boolean;
  change(method: string, path: string, body?: object): Promise<any>;
}

/** Everything about a stream's page that its address holds. */
interface View {
  span: number;
  /** The last sample shown; null to follow the newest. */
  to: Maybe;
  brush: Pair | null;
  /** A box on a map: the layout it was drawn on, then x0, y0, x1, y1. Or "mode", and an id. */
  box: { map: string; numbers: number[] } | null;
  /** For each map: magnification, then the x and y at the centre. */
  zoom: Record<string, number[]>;
  colour: string;
  channel: string | null;
  trends: string[];
  /** The channel in front of the overlaid trends; null if they are stacked. */
  overlay: string | null;
  /** The stretch whose likes are shown, and the one channel to compare, if any. */
  similar: Pair | null;
  compare: string | null;
  incident: Maybe;
  fidelity: string | null;
  cycle: Maybe;
  dates: Pair | null;
  phases: Pair | null;
  outlierness: Pair | null;
}

/** What is worked out once per drawing and shared by the panels. */
interface Frame {
  range: Pair;
  points: Point[];
  /** The highlighted points; null if nothing is selected. */
  selected: Set<Point> | null;
  hovered: Point | null;
}

interface Panel {
  element: HTMLElement;
  render(frame: Frame): void;
}

interface Page {
  element: HTMLElement;
  close(): void;
}

interface Area {
  left: number;
  top: number;
  right: number;
  bottom: number;
}

interface Tick {
  at: number;
  label: string;
}
