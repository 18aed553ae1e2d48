// A PDE's field: a map of it in space and time, and its profile at one time.

import { useMemo, useState } from "react";
import type uPlot from "uplot";
import { Chart, COLOURS } from "./Chart";
import { type Span, shown, spanOf, withoutNoise, withUnit } from "./numbers";
import type { Run, Signal } from "./run";

const MAP_WIDTH = 600;
const MAP_HEIGHT = 200;
const COLD = [30, 60, 150];
const MILD = [235, 235, 225];
const HOT = [190, 30, 40];
const SCALE = `linear-gradient(to right, rgb(${COLD}), rgb(${MILD}), rgb(${HOT}))`;

function colourOf(share: number): number[] {
  const [from, to, part] = share < 0.5 ? [COLD, MILD, 2 * share] : [MILD, HOT, 2 * share - 1];
  return [...from.map((channel, index) => channel + part * ((to[index] ?? 0) - channel)), 255];
}

/** The nodes need not be evenly spaced, so each row of pixels takes the nearest. */
function mapOf(columns: Float64Array[], z: number[], [low, high]: Span): OffscreenCanvas {
  const image = new ImageData(MAP_WIDTH, MAP_HEIGHT);
  const [start, end] = spanOf([z]);
  for (let y = 0; y < MAP_HEIGHT; y++) {
    const place = end - ((end - start) * y) / (MAP_HEIGHT - 1);
    const nearest = z.findIndex((node, index) => (node + (z[index + 1] ?? Infinity)) / 2 >= place);
    const column = columns[nearest] ?? [];
    for (let x = 0; x < MAP_WIDTH; x++) {
      const value = column[Math.round((x * (column.length - 1)) / (MAP_WIDTH - 1))] ?? low;
      image.data.set(colourOf((value - low) / (high - low || 1)), 4 * (y * MAP_WIDTH + x));
    }
  }
  const canvas = new OffscreenCanvas(MAP_WIDTH, MAP_HEIGHT);
  canvas.getContext("2d")?.putImageData(image, 0, 0);
  return canvas;
}

type Props = { run: Run; signal: Signal; z: number[]; link: string; whole: Span };

export function Profile({ run, signal: { name, unit, values }, z, link, whole }: Props) {
  const [share, setShare] = useState(1);
  const index = Math.round(share * (run.count - 1));
  const { span, image, times } = useMemo(() => {
    const span = spanOf(values);
    const times: uPlot.AlignedData = [run.t];
    return { span, image: { source: mapOf(values, z, span), across: spanOf([run.t]) }, times };
  }, [run, values, z]);
  const profile = useMemo((): uPlot.AlignedData => [z, values.map((column) => column[index])], [z, values, index]);
  const zLabel = withUnit("z", run.lengthUnit);
  return (
    <>
      <figure aria-label={`Map of ${name}`}>
        <figcaption>
          {withUnit(name, unit)} from {shown(withoutNoise(span[0], span), span)}{" "}
          <span className="scale" style={{ background: SCALE }} /> to {shown(withoutNoise(span[1], span), span)}
        </figcaption>
        <Chart
          link={link}
          x={withUnit("t", run.timeUnit)}
          y={zLabel}
          lines={[]}
          heights={spanOf([z])}
          data={times}
          whole={whole}
          image={image}
        />
      </figure>
      <figure aria-label={`Profile of ${name}`}>
        <figcaption className="row">
          <span className="moment">
            {name} at t = {shown(run.t[index])} {run.timeUnit}
          </span>
          <input
            type="range"
            aria-label={`Time of the profile of ${name}`}
            min={0}
            max={1}
            step={0.002}
            value={share}
            onChange={(event) => setShare(event.target.valueAsNumber)}
          />
        </figcaption>
        <Chart
          link={`${link} z of ${name}`}
          x={zLabel}
          lines={[{ label: withUnit(name, unit), colour: COLOURS[0] ?? "" }]}
          data={profile}
        />
      </figure>
    </>
  );
}
