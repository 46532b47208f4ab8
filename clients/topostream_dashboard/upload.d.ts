/** How the service read a file. */
interface FileSummary {
  samples: number;
  channels: string[];
  units: Record<string, string>;
  /** Each column's name, and what it was taken for or why it was left out. */
  columns: [string, string][];
  start: number | null;
  end: number | null;
  /** A few of each channel's. */
  first_readings: number[][];
  suggested_interval: string | null;
  /** The format, the times, the size, and then anything amiss. */
  notes: string[];
  /** Only in a job's result. */
  stored?: number;
}

/** The query of an upload. */
type FileOptions = Record<string, string | string[] | undefined>;
