import { useMemo } from "react";
import type uPlot from "uplot";
import { Chart, COLOURS, GREY, type Line } from "../results/Chart";
import { type Span, spanOf } from "../results/numbers";
import type { Identified, LogCurve, LogPreview } from "../types";
import { type Choices, chooseRange } from "./identifying";

const [MODEL_COLOUR = "", , INPUT_COLOUR = "", RECOMMENDED_COLOUR = ""] = COLOURS;

type PlotProps = { curve: LogCurve; role: string; found: Identified | null; viewed: number; x: string; whole: Span };

function LogPlot({ curve, role, found, viewed, x, whole }: PlotProps) {
  const { lines, data } = useMemo((): { lines: Line[]; data: uPlot.AlignedData } => {
    const output = found?.measured.findIndex(({ name }) => name === curve.name) ?? -1;
    const measured = found?.measured[output];
    if (!measured) {
      const colour = { input: INPUT_COLOUR, output: MODEL_COLOUR }[role] ?? GREY;
      return { lines: [{ label: curve.name, colour, isHeld: role === "input" }], data: [curve.t, curve.values] };
    }
    const runOf = (candidate: number) => found.candidates[candidate]?.predicted[output] ?? [];
    const lines: Line[] = [
      { label: "measured", colour: GREY, asDots: true },
      { label: "this model", colour: MODEL_COLOUR },
    ];
    if (!viewed) return { lines, data: [measured.t, measured.values, runOf(0)] };
    return {
      lines: [...lines, { label: "recommended", colour: RECOMMENDED_COLOUR, dash: [6, 4] }],
      data: [measured.t, measured.values, runOf(viewed), runOf(0)],
    };
  }, [curve, role, found, viewed]);
  return (
    <figure aria-label={`Log of ${curve.name}`} className={found && role === "output" ? "tall" : ""}>
      <figcaption>
        {curve.name} {role && <span className="count">{role}</span>}
      </figcaption>
      {curve.error ? (
        <p className="problem">{curve.error}</p>
      ) : (
        <Chart link="log" x={x} lines={lines} data={data} whole={whole} chooseRange={chooseRange} />
      )}
    </figure>
  );
}

type Props = { preview: LogPreview; choices: Choices; found: Identified | null; viewed: number };

/** Once there are models, only the columns that they are of are plotted, with the outputs first. */
export function LogPlots({ preview, choices, found, viewed }: Props) {
  const roleOf = (name: string) => {
    if (choices.inputs.includes(name)) return "input";
    return choices.outputs.includes(name) ? "output" : "";
  };
  const withRole = (role: string) => preview.curves.filter(({ name }) => roleOf(name) === role);
  const curves = found ? [...withRole("output"), ...withRole("input")] : preview.curves;
  const whole = spanOf(curves.map(({ t }) => [t[0], t.at(-1)]));
  return curves.map((curve) => (
    <LogPlot
      key={curve.name}
      curve={curve}
      role={roleOf(curve.name)}
      found={found}
      viewed={viewed}
      x={preview.timeLabel}
      whole={whole}
    />
  ));
}
