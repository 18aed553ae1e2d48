// From a log to a model on the canvas.

import { useEffect } from "react";
import { useQuery } from "../editing";
import { Choice, LogFields, sourceOf } from "../forms/LogFields";
import { useListing } from "../frame/Files";
import { closeDialog, showModal } from "../frame/Modal";
import { type Answer, useTask } from "../jobs";
import { useEditor } from "../state";
import type { Identified } from "../types";
import { type Choices, choose, identify, putOnCanvas, rangeOf, type Structure, useIdentifying } from "./identifying";
import { LogPlots } from "./LogPlots";

const STRUCTURES: Record<Structure, string> = {
  auto: "the best of all",
  process: "process model",
  arx: "ARX",
  state_space: "state space",
};

function Columns({ signals, choices: { inputs, outputs } }: { signals: string[]; choices: Choices }) {
  const without = (names: string[], name: string) => names.filter((other) => other !== name);
  const toggled = (names: string[], name: string) =>
    signals.filter((signal) => names.includes(signal) !== (signal === name));
  return (
    <div className="columns">
      <table>
        <thead>
          <tr>
            <th>column</th>
            <th>input</th>
            <th>output</th>
          </tr>
        </thead>
        <tbody>
          {signals.map((name) => (
            <tr key={name}>
              <td title={name}>{name}</td>
              <td>
                <input
                  type="checkbox"
                  aria-label={`Input ${name}`}
                  checked={inputs.includes(name)}
                  onChange={() => choose({ inputs: toggled(inputs, name), outputs: without(outputs, name) })}
                />
              </td>
              <td>
                <input
                  type="checkbox"
                  aria-label={`Output ${name}`}
                  checked={outputs.includes(name)}
                  onChange={() => choose({ outputs: toggled(outputs, name), inputs: without(inputs, name) })}
                />
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}

function Range({ choices: { from, to } }: { choices: Choices }) {
  return (
    <div className="row" title="Drag across a plot to choose a range. A double click takes the whole log again.">
      <span className="label">range</span>
      <input aria-label="From" placeholder="start" value={from} onChange={(e) => choose({ from: e.target.value })} />
      <input aria-label="To" placeholder="end" value={to} onChange={(e) => choose({ to: e.target.value })} />
    </div>
  );
}

function Candidates({ found, warnings, viewed }: { found: Identified; warnings: string[]; viewed: number }) {
  const model = found.candidates[viewed];
  return (
    <>
      <div className="candidates">
        {[...new Set(warnings)].map((text) => (
          <p key={text} className="origin" role="alert">
            {text}
          </p>
        ))}
        <h3 className="row">
          <span className="gap">Candidates</span>
          <small>fit on unseen rows</small>
        </h3>
        {found.candidates.map(({ structure, score, parameters }, index) => (
          <label key={structure} className="candidate">
            <input
              type="radio"
              name="candidate"
              checked={index === viewed}
              onChange={() => useIdentifying.setState({ viewed: index })}
            />
            <span className="gap">
              {structure} {index === 0 && <span className="count">recommended</span>}
              {index === viewed && <span className="equation">{parameters.join("\n")}</span>}
            </span>
            <strong>{score === null ? "–" : `${score.toFixed(1)} %`}</strong>
          </label>
        ))}
        <p className="faint">{found.reason}</p>
      </div>
      <div className="actions">
        <button type="button" className="primary" onClick={() => model && putOnCanvas(model)}>
          Put on the canvas
        </button>
      </div>
    </>
  );
}

function Outcome({ answer, isSearching }: { answer: Answer<Identified> | null; isSearching: boolean }) {
  const viewed = useIdentifying((state) => state.viewed);
  const progress = useEditor((state) => state.progress);
  if (isSearching) return <progress aria-label="Identifying" value={progress?.label ? progress.share : undefined} />;
  if (answer?.value) return <Candidates found={answer.value} warnings={answer.warnings} viewed={viewed} />;
  if (answer) {
    return (
      <p className="problem" role="alert">
        {answer.error || "The search was cut short. Press Identify again."}
      </p>
    );
  }
  return (
    <p className="faint">
      Tick what was moved as an input, and what responded as an output. To use only a part of the log, drag across a
      plot. Then press Identify, and the models appear here.
    </p>
  );
}

export function Identify() {
  const { choices, searching, answer, viewed } = useIdentifying();
  const { log, inputs, outputs, structure } = choices;
  const files = useListing()?.logs;
  const usualFile = files && !files.includes(log.file) ? (files[0] ?? "") : log.file;
  useEffect(() => {
    if (usualFile !== log.file) choose({ log: { ...log, file: usualFile, timeColumn: "" } });
  }, [usualFile, log]);

  const table = useQuery("log_columns", { file: log.file });
  const source = sourceOf(log);
  const within = rangeOf(choices);
  const asked = typeof source === "string" || typeof within === "string" ? null : { log: source, within };
  const preview = useTask("log_preview", asked && { ...asked, chosen: [...inputs, ...outputs] }, log.file);
  const mistake = [source, within].find((entry) => typeof entry === "string") ?? preview?.error;
  const isReady = asked !== null && inputs.length > 0 && outputs.length > 0;
  return (
    <dialog className="identify" aria-label="Identify a model" ref={showModal} onClose={closeDialog}>
      <div className="row">
        <h2 className="gap">Identify a model from a log</h2>
        <button type="button" onClick={closeDialog}>
          Close
        </button>
      </div>
      <form
        onSubmit={(event) => {
          event.preventDefault();
          if (asked && isReady && !searching) identify(asked.log, asked.within);
        }}
      >
        <LogFields log={log} files={files ?? []} table={table} change={(changed) => choose({ log: changed })} />
        <Columns signals={preview?.value?.signals ?? []} choices={choices} />
        <Range choices={choices} />
        <Choice label="structure" value={structure} choose={(chosen) => choose({ structure: chosen as Structure })}>
          {Object.entries(STRUCTURES).map(([value, words]) => (
            <option key={value} value={value}>
              {words}
            </option>
          ))}
        </Choice>
        <div className="actions">
          <button type="submit" className={answer?.value ? "" : "primary"} disabled={!isReady || searching !== null}>
            Identify
          </button>
          {searching && (
            <button type="button" onClick={() => choose({})}>
              Stop
            </button>
          )}
        </div>
      </form>
      <div className="log-plots">
        {files && <p className="problem">{mistake}</p>}
        {!answer && <p className="origin">{[...new Set(preview?.warnings)].join(" ")}</p>}
        {preview?.value && (
          <LogPlots preview={preview.value} choices={choices} found={answer?.value ?? null} viewed={viewed} />
        )}
      </div>
      <section aria-label="Models">
        <Outcome answer={answer} isSearching={searching !== null} />
      </section>
    </dialog>
  );
}
