import { memo } from "react";
import { useIsCurrent } from "../jobs";
import { Chart, COLOURS } from "./Chart";
import { openLoopAt, useMargins } from "./margins";

const BODE = [
  ["gain", "gain [dB]"],
  ["phase", "phase [°]"],
] as const;

/** The margins and the Bode plot at the chosen wire. */
export const Loop = memo(({ at }: { at: string }) => {
  const answer = useMargins((state) => state.answer);
  const margins = answer?.value;
  const isStale = !useIsCurrent(answer);
  return (
    <section className={isStale ? "loop stale" : "loop"} aria-label="Margins">
      <div className="row">
        <strong>Loop opened at {at}</strong>
        <span className="gap" />
        <button type="button" className="quiet" aria-label="Close the margins" onClick={() => openLoopAt(null)}>
          ×
        </button>
      </div>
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
          {BODE.map(([key, label]) => (
            <figure key={key} aria-label={`Bode plot of the ${key}`}>
              <Chart
                link="frequency"
                x="ω"
                isLogarithmic
                lines={[{ label, colour: COLOURS[0] ?? "" }]}
                data={[margins.omega, margins[key]]}
              />
            </figure>
          ))}
        </>
      )}
    </section>
  );
});
