import { memo, useMemo } from "react";
import type uPlot from "uplot";
import { Entry } from "../forms/Entry";
import { numberIn } from "../forms/Sliders";
import { useIsCurrent } from "../jobs";
import { useEditor } from "../state";
import type { LoopMargins } from "../types";
import { Chart, COLOURS } from "./Chart";
import { linearise, openLoopAt, useMargins } from "./margins";
import { type Span, spanOf, withUnit } from "./numbers";

const AT_TIME = "time";
const RIGHT_ANGLE = 90;
const PHASE_STEPS = [15, 45, 90, 180, 360, 720, 1800, 3600];
const PADE_ORDERS = [1, 2, 3, 4, 6, 8];

function OperatingPoint() {
  const point = useEditor((state) => state.point);
  const end = useEditor((state) => state.run?.t.at(-1) ?? 0);
  const timeUnit = useEditor((state) => state.run?.timeUnit);
  const choose = (chosen: string) => {
    if (chosen === AT_TIME) linearise({ point: end });
    else linearise({ point: chosen === "trim" || chosen === "initial" ? chosen : null });
  };
  const enterTime = async (text: string) => {
    const time = numberIn(text);
    if (time === null || time < 0) return `"${text}" is no time in the run. Type a number from 0.`;
    linearise({ point: time });
    return null;
  };
  return (
    <div className="row">
      <span className="faint">Operating point</span>
      <select
        aria-label="Operating point"
        value={typeof point === "number" ? AT_TIME : (point ?? "")}
        onChange={(event) => choose(event.target.value)}
      >
        <option value="">automatic</option>
        <option value="trim">steady state</option>
        <option value="initial">start of the run</option>
        <option value={AT_TIME}>time in the run</option>
      </select>
      {typeof point === "number" && (
        <>
          <Entry aria-label="Time of the operating point" text={String(point)} commit={enterTime} />
          <span className="faint unit">{timeUnit}</span>
        </>
      )}
    </div>
  );
}

/** Only the rare sampled loop without an exact model needs it. */
function PadeOrder({ hasFailed }: { hasFailed: boolean }) {
  const order = useEditor((state) => state.padeOrder);
  if (!hasFailed && order === null) return null;
  return (
    <div className="row">
      <span className="faint">Padé order</span>
      <select
        aria-label="Padé order"
        value={order ?? ""}
        onChange={(event) => linearise({ padeOrder: numberIn(event.target.value) })}
      >
        <option value="">none: exact dead times</option>
        {PADE_ORDERS.map((option) => (
          <option key={option}>{option}</option>
        ))}
      </select>
    </div>
  );
}

/** A dead time's phase falls without end. The axis ends a right angle past −180°, and past where the gain is above 1. */
function phaseRange({ gain, phase }: LoopMargins): Span {
  const [least, greatest] = spanOf([phase]);
  const [needed] = spanOf([[-180, greatest], phase.filter((_, index) => (gain[index] ?? 0) > 0)]);
  const low = Math.max(least, needed - RIGHT_ANGLE);
  const margin = Math.max((greatest - low) / 10, 15);
  return [low - margin, greatest + margin];
}

function Bode({
  margins,
  of,
  label,
  link,
}: {
  margins: LoopMargins;
  of: "gain" | "phase";
  label: string;
  link: string;
}) {
  const data = useMemo((): uPlot.AlignedData => [margins.omega, margins[of]], [margins, of]);
  return (
    <figure aria-label={`Bode plot of the ${of}`}>
      <Chart
        link={link}
        x={withUnit("ω", margins.frequencyUnit)}
        isLogarithmic
        lines={[{ label, colour: COLOURS[0] ?? "" }]}
        data={data}
        {...(of === "phase" && { heights: phaseRange(margins), steps: PHASE_STEPS })}
      />
    </figure>
  );
}

/** The margins and the Bode plot at the chosen wire. */
export const Loop = memo(({ at }: { at: string }) => {
  const answer = useMargins((state) => state.answer);
  const margins = answer?.value;
  const isCurrent = useIsCurrent(answer);
  return (
    <section className="loop" aria-label="Margins">
      <div className="row">
        <strong>Loop opened at {at}</strong>
        <span className="gap" />
        <button type="button" className="quiet" aria-label="Close the margins" onClick={() => openLoopAt(null)}>
          ×
        </button>
      </div>
      <OperatingPoint />
      <PadeOrder hasFailed={Boolean(answer?.error)} />
      <div className={isCurrent ? "margins" : "margins stale"}>
        <p className="problem">{answer?.error}</p>
        {margins && (
          <>
            <dl>
              {margins.rows.map(([name, value, where]) => (
                <div key={name} title={where}>
                  <dt>{name}</dt>
                  <dd>{value}</dd>
                </div>
              ))}
            </dl>
            <p className="problem">{answer.warnings.join(" ")}</p>
            <Bode margins={margins} of="gain" label="gain [dB]" link={`frequency ${at}`} />
            <Bode margins={margins} of="phase" label="phase [°]" link={`frequency ${at}`} />
          </>
        )}
      </div>
    </section>
  );
});
