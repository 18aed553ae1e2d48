// A PDE's field: a map of it in space and time, and its profile at one time.

import { useEffect, useMemo, useRef, useState } from "react";
import { Chart, COLOURS, shown, withUnit } from "./Chart";
import type { Run, Signal } from "./run";

const MAP_WIDTH = 600;
const MAP_HEIGHT = 200;
const COLD = [30, 60, 150];
const MILD = [235, 235, 225];
const HOT = [190, 30, 40];

function rangeOf(columns: Float64Array[]): [number, number] {
  let low = Infinity;
  let high = -Infinity;
  for (const column of columns) {
    for (const value of column) {
      low = Math.min(low, value);
      high = Math.max(high, value);
    }
  }
  return [low, high];
}

function colourOf(share: number): number[] {
  const [from, to, part] = share < 0.5 ? [COLD, MILD, 2 * share] : [MILD, HOT, 2 * share - 1];
  return [...from.map((channel, index) => channel + part * ((to[index] ?? 0) - channel)), 255];
}

/** The nodes need not be evenly spaced, so each row of pixels takes the nearest. */
function mapOf(columns: Float64Array[], z: number[], [low, high]: [number, number]): ImageData {
  const image = new ImageData(MAP_WIDTH, MAP_HEIGHT);
  const start = z[0] ?? 0;
  const end = z.at(-1) ?? 1;
  for (let y = 0; y < MAP_HEIGHT; y++) {
    const place = end - ((end - start) * y) / (MAP_HEIGHT - 1);
    const nearest = z.findIndex((node, index) => (node + (z[index + 1] ?? Infinity)) / 2 >= place);
    const column = columns[nearest] ?? [];
    for (let x = 0; x < MAP_WIDTH; x++) {
      const value = column[Math.round((x * (column.length - 1)) / (MAP_WIDTH - 1))] ?? low;
      image.data.set(colourOf((value - low) / (high - low || 1)), 4 * (y * MAP_WIDTH + x));
    }
  }
  return image;
}

export function Profile({ run, signal: { name, unit, values }, z }: { run: Run; signal: Signal; z: number[] }) {
  const canvas = useRef<HTMLCanvasElement>(null);
  const [share, setShare] = useState(1);
  const index = Math.round(share * (run.count - 1));
  const range = useMemo(() => rangeOf(values), [values]);
  useEffect(() => canvas.current?.getContext("2d")?.putImageData(mapOf(values, z, range), 0, 0), [values, z, range]);
  return (
    <>
      <figure aria-label={`Map of ${name}`}>
        <figcaption>
          {name} over time (across) and z (up), from {shown(range[0])} (blue) to {shown(range[1])} {unit} (red)
        </figcaption>
        <canvas ref={canvas} className="map" width={MAP_WIDTH} height={MAP_HEIGHT} />
        <input
          type="range"
          aria-label={`Time of the profile of ${name}`}
          min={0}
          max={1}
          step={0.002}
          value={share}
          onChange={(event) => setShare(event.target.valueAsNumber)}
        />
      </figure>
      <figure aria-label={`Profile of ${name}`}>
        <figcaption>
          {name} at t = {shown(run.t[index])} {run.timeUnit}
        </figcaption>
        <Chart
          link={`z of ${name}`}
          x="z"
          lines={[{ label: withUnit(name, unit), colour: COLOURS[0] ?? "" }]}
          data={[z, values.map((column) => column[index])]}
        />
      </figure>
    </>
  );
}
