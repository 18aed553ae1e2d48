import { memo } from "react";
import { openLoopAt } from "../running";
import { useEditor } from "../state";
import { Chart, COLOURS } from "./Chart";

const BODE = [
  ["gain", "gain [dB]"],
  ["phase", "phase [°]"],
] as const;

/** The margins and the Bode plot at the chosen wire. */
export const Loop = memo(({ at }: { at: string }) => {
  const margins = useEditor((state) => state.margins);
  const isStale = useEditor((state) => state.isStale);
  return (
    <section className={isStale ? "loop stale" : "loop"} aria-label="Margins">
      <div className="row">
        <strong>Loop opened at {at}</strong>
        <span className="gap" />
        <button type="button" className="quiet" aria-label="Close the margins" onClick={() => openLoopAt(null)}>
          ×
        </button>
      </div>
      {typeof margins === "string" && <p className="problem">{margins}</p>}
      {margins && typeof margins !== "string" && (
        <>
          <dl>
            {margins.rows.map(([name, value, where]) => (
              <div key={name} title={where}>
                <dt>{name}</dt>
                <dd>{value}</dd>
              </div>
            ))}
          </dl>
          <p className="problem">{margins.warnings.join(" ")}</p>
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
