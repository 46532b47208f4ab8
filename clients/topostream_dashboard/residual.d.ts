// What the residual map adds to a view.

type Cause = "size" | "shape" | "bias" | "rhythm" | "spectrum" | "correlation";

/** A window of samples; or on a map of channels, one channel. */
interface MapWindow {
  seq: number;
  first_seq: number;
  t: Maybe;
  x: number;
  y: number;
  spread: number;
  surprise: number;
  cause: Cause;
  channels: string[];
}

interface UncertaintySurface {
  x: number[];
  y: number[];
  density: number[][];
}

interface MapView {
  windows: MapWindow[];
  strangest: MapWindow[];
  surface: UncertaintySurface | null;
}

interface Settings {
  residual: { by: "window" | "channel" };
}
