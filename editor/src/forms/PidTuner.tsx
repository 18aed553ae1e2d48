// A PID's Tune button and its slider. While that moves, only the run has the gains. The diagram gets them on release.

import { useEffect } from "react";
import { edit } from "../editing";
import { afterEdits, chosenCase, latestOnly, work } from "../jobs";
import { get, set } from "../state";
import { documentStore } from "../stores";
import type { ShownForm } from "./form";

const ROBUST = 1.2; // as peak sensitivities
const USUAL = 1.4;
const FAST = 2;

/** `form` is the form whose block was tuned last. The gains that the run is `trying` are among the sliders' values. */
const useTuner = documentStore("pid", {
  form: 0,
  block: "",
  sensitivity: USUAL,
  derivative: false,
  isMoving: false,
  trying: [] as string[],
  summary: "",
  error: "",
});

function tryGains(block: string, gains: Record<string, number>): void {
  const { trying } = useTuner.getState();
  const own = Object.entries(gains).map(([name, value]) => [`${block}.${name}`, value] as const);
  if (!trying.length && !own.length) return;
  const others = Object.entries(get().sliding).filter(([name]) => !trying.includes(name));
  useTuner.setState({ trying: own.map(([name]) => name) });
  set({ sliding: Object.fromEntries([...others, ...own]) });
}

const subject = () => JSON.stringify([get().view?.document, get().view?.modelRevision, get().view?.scenario]);

const tune = latestOnly(async () => {
  await afterEdits();
  const { block, sensitivity, derivative, isMoving } = useTuner.getState();
  const before = subject();
  const answer = await work("tune_pid", { block, max_sensitivity: sensitivity, derivative, case: chosenCase() });
  const found = subject() === before ? answer.value : null;
  const isLost = !found && !answer.error && answer.ending !== "stopped";
  useTuner.setState({
    summary: found ? [found.summary, ...answer.warnings].join(" ") : "",
    error: isLost ? "The diagram has changed meanwhile. Tune it again." : answer.error,
  });
  if (found && isMoving) return tryGains(block, found.gains);
  if (found) await edit("set_gains", { block, gains: found.gains });
  tryGains(block, {});
});

function release(): void {
  if (!useTuner.getState().isMoving) return;
  useTuner.setState({ isMoving: false });
  tune();
}

export function PidTuner({ form, hasDerivative }: { form: ShownForm; hasDerivative: boolean }) {
  const last = useTuner();
  const fresh = { sensitivity: USUAL, derivative: hasDerivative, summary: "", error: "" };
  const { sensitivity, derivative, summary, error } = last.form === form.id ? last : fresh;
  const choose = (choice: Partial<typeof last>) => {
    const own = { form: form.id, block: form.subject.path, sensitivity, derivative, summary, error };
    useTuner.setState({ ...own, ...choice });
  };
  const start = (choice: Partial<typeof last>) => {
    choose({ isMoving: false, ...choice });
    tune();
  };
  useEffect(() => release, []);
  return (
    <div className="tuner">
      <div className="row">
        <button type="button" onClick={() => start({})}>
          Tune
        </button>
        <span className="faint">robust</span>
        <input
          type="range"
          aria-label="From robust to fast"
          aria-valuetext={`Peak sensitivity ${sensitivity}`}
          min={ROBUST}
          max={FAST}
          step={0.01}
          value={sensitivity}
          onChange={(event) => start({ sensitivity: event.target.valueAsNumber, isMoving: true })}
          onPointerUp={release}
          onKeyUp={release}
          onBlur={release}
        />
        <span className="faint">fast</span>
      </div>
      <label>
        <input
          type="checkbox"
          checked={derivative}
          onChange={(event) => (summary || error ? start : choose)({ derivative: event.target.checked })}
        />
        Tune with a derivative term
      </label>
      <p className={error ? "problem" : "faint"} role="status">
        {error || summary}
      </p>
    </div>
  );
}
