// Jobs, backtests and earlier models, as the API gives them (see topostream.schema.tuning).

interface ServiceJob {
  state: "running" | "done" | "error";
  waiting: boolean;
  progress: number;
  error: string | null;
  result: any;
}

interface BacktestResult {
  incidents: Incident[];
  total: number;
  samples: number;
  first: number;
  last: number;
  scores: { seq: number[]; score: number[] };
  notes: string[];
}

interface ModelVersion {
  id: number;
  t: Maybe;
  reason: string;
  samples: Maybe;
  source: Maybe;
}

/** Samples chosen as healthy: their first and last `seq`, and their times in words. */
interface HealthyRange {
  seqs: Pair;
  words: string;
}
