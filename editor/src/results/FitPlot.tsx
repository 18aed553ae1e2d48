import { useMemo } from "react";
import uPlot from "uplot";
import { searches } from "../forms/searches";
import { useEditor } from "../state";
import type { FittedCurve, LogCurve } from "../types";
import { Chart, COLOURS, GREY } from "./Chart";
import { withUnit } from "./numbers";

const MEASURED = { label: "measured", colour: GREY, asDots: true };
const FITTED = { label: "fitted", colour: COLOURS[0] ?? "" };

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
      <Chart link="fit" x={withUnit("t", curve.timeUnit)} lines={[MEASURED, FITTED]} data={data} />
    </figure>
  );
}

function Measurements({ curve, signal, file }: { curve: LogCurve; signal: string; file: string }) {
  const run = useEditor((state) => state.run);
  const values = run?.signals.get(signal)?.values[0];
  const data = useMemo(() => {
    const measured: uPlot.AlignedData = [curve.t, curve.values];
    return run && values ? uPlot.join([measured, [run.t, values]]) : measured;
  }, [curve, run, values]);
  const lines = values ? [MEASURED, { ...FITTED, label: signal }] : [MEASURED];
  return (
    <figure aria-label={`Measurements of ${curve.name}`}>
      <figcaption>
        {curve.name} in {file}
      </figcaption>
      <Chart link="fit" x={withUnit("t", run?.timeUnit ?? "")} lines={lines} data={data} />
    </figure>
  );
}

/** The measurements, with the run that the last fit has found or, before a fit, with the present run. */
export function FitPlot() {
  const curve = searches.fit((state) => state.answer?.value?.curve);
  const measurements = searches.fit((state) => state.measurements);
  return curve ? <Curve curve={curve} /> : measurements && <Measurements {...measurements} />;
}
