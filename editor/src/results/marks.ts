// What a plot shows beside its lines: the band of the uncertainty, and the bounds of the requirements.

import type uPlot from "uplot";
import type { Band, Bound } from "../types";

const MET = "#1f9d55"; // Both can be read in both themes.
const FAILED = "#e5484d";
const BAND_OPACITY = 0.2;
const FAR = 1e6; // pixels. A canvas loses a path that goes much further.
const BOUND_WIDTH = 2; // in pixels

export type Marks = {
  bands: (Band & { t: number[]; colour: string })[];
  bounds: (Bound & { passed: boolean })[];
};

/** The values for which the plot needs room. */
export const heightsOf = ({ bands, bounds }: Marks) => [
  ...bands.flatMap(({ low, high }) => [low, high]),
  ...bounds.map(({ y }) => y),
];

/** The chart has its values in this `unit`. */
export function drawMarks(chart: uPlot, { bands, bounds }: Marks, unit: number): void {
  const { ctx, bbox } = chart;
  const trace = (times: number[], values: (number | null)[]) => {
    for (const [index, time] of times.entries()) {
      const value = values[index];
      if (value == null) continue;
      const height = chart.valToPos(value / unit, "y", true);
      ctx.lineTo(chart.valToPos(time, "x", true), Math.min(Math.max(height, -FAR), FAR));
    }
  };
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();

  ctx.globalAlpha = BAND_OPACITY;
  for (const { t, low, high, colour } of bands) {
    ctx.beginPath();
    trace(t, high);
    trace([...t].reverse(), [...low].reverse());
    ctx.fillStyle = colour;
    ctx.fill();
  }

  ctx.globalAlpha = 1;
  ctx.lineWidth = BOUND_WIDTH * devicePixelRatio;
  ctx.setLineDash([3 * ctx.lineWidth, 1.5 * ctx.lineWidth]);
  for (const { t, y, passed } of bounds) {
    ctx.beginPath();
    trace(t, y);
    ctx.strokeStyle = passed ? MET : FAILED;
    ctx.stroke();
  }
  ctx.restore();
}
