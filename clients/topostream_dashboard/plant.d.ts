// A comparison of like machines; see topostream.schema.plant.

interface Difference {
  name: string;
  share: number;
  kind: "high" | "low" | "erratic" | "stuck" | "unresponsive";
  observed: number;
  expected: number;
  unit: string | null;
  given: string[];
}

interface ComparedStream {
  name: string;
  x: number;
  y: number;
  oddness: number;
  odd: boolean;
  channels: Difference[];
  samples: number;
  readings: Record<string, Maybe[]>;
}

interface Comparison {
  streams: ComparedStream[];
  skipped: { name: string; reason: string }[];
}
