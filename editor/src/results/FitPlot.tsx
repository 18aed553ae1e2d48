import { useMemo } from "react";
import type uPlot from "uplot";
import { searches } from "../forms/searches";
import type { FittedCurve } from "../types";
import { Chart, COLOURS, GREY } from "./Chart";
import { withUnit } from "./numbers";

const LINES = [
  { label: "measured", colour: GREY, asDots: true },
  { label: "fitted", colour: COLOURS[0] ?? "" },
];

function Curve({ curve }: { curve: FittedCurve }) {
  const data = useMemo((): uPlot.AlignedData => [curve.t, curve.measured, curve.fitted], [curve]);
  return (
    <figure aria-label={`Fit of ${curve.signal}`}>
      <figcaption className="row">
        The last fit of {withUnit(curve.signal, curve.unit)} to {curve.source}
        <span className="gap" />
        <button
          type="button"
          className="quiet"
          aria-label="Close the fit"
          onClick={() => searches.fit.setState({ answer: null })}
        >
          ×
        </button>
      </figcaption>
      <Chart link="fit" x={withUnit("t", curve.timeUnit)} lines={LINES} data={data} />
    </figure>
  );
}

/** The measurements, and the run with the values that the last fit has found. */
export function FitPlot() {
  const curve = searches.fit((state) => state.answer?.value?.curve);
  return curve && <Curve curve={curve} />;
}
