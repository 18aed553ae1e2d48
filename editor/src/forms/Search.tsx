// Tuning and fitting. Both look for parameters within bounds, and offer what they find.

import { type SubmitEvent, useEffect, useId } from "react";
import { useQuery } from "../editing";
import { useListing } from "../frame/Files";
import { type Answer, useIsCurrent, useTask } from "../jobs";
import { useEditor } from "../state";
import type { DocumentView, Found, LogColumns, Slider } from "../types";
import { Choice, LogFields, optionsOf, sourceOf } from "./LogFields";
import { accept, boundsOf, type FitLog, type Purpose, search, searches } from "./searches";

type LogProps = { log: FitLog; files: string[]; table: LogColumns | null; signal: string };

/** While this is shown, the column is plotted beside the run. */
function Log({ log, files, table, signal }: LogProps) {
  const listId = useId();
  const { file, column } = log;
  const source = sourceOf(log);
  const asked = typeof source !== "string" && column.trim() ? { log: source, column } : null;
  const curve = useTask("log_curve", asked, `${file} ${column}`)?.value;
  useEffect(() => {
    searches.fit.setState({ measurements: curve ? { curve, signal, file } : null });
    return () => searches.fit.setState({ measurements: null });
  }, [curve, signal, file]);
  return (
    <>
      <LogFields log={log} files={files} table={table} change={(changed) => searches.fit.setState({ log: changed })} />
      <p className="problem">{table?.error}</p>
      <label className="row">
        <span className="label">column</span>
        <input
          list={listId}
          placeholder="name, or number from 0"
          value={column}
          onChange={(event) => searches.fit.setState({ column: event.target.value })}
        />
      </label>
      <datalist id={listId}>{optionsOf([...new Set(table?.names)].filter(Boolean))}</datalist>
    </>
  );
}

function Varied({ purpose, slider }: { purpose: Purpose; slider: Slider }) {
  const store = searches[purpose];
  const state = store();
  const { name } = slider;
  const [low, high] = boundsOf(state, slider);
  const isVaried = state.varied.includes(name);
  const toggle = () =>
    store.setState({ varied: isVaried ? state.varied.filter((other) => other !== name) : [...state.varied, name] });
  const bound = (least: string, greatest: string) =>
    store.setState({ bounds: [...state.bounds.filter(([other]) => other !== name), [name, least, greatest]] });
  return (
    <div className="row">
      <label className="label">
        <input type="checkbox" aria-label={`Vary ${name}`} checked={isVaried} onChange={toggle} /> {name}
      </label>
      <input aria-label={`Least ${name}`} value={low} onChange={(event) => bound(event.target.value, high)} />
      <input aria-label={`Greatest ${name}`} value={high} onChange={(event) => bound(low, event.target.value)} />
    </div>
  );
}

function reveal(element: HTMLElement | null): void {
  element?.scrollIntoView({ block: "nearest" });
}

function Outcome({ purpose, answer }: { purpose: Purpose; answer: Answer<Found> }) {
  const isAccepted = searches[purpose]((state) => state.isAccepted);
  const isCurrent = useIsCurrent(answer);
  const scenario = useEditor((state) => state.view?.scenario ?? null);
  const found = answer.value;
  if (!found) {
    const endings = { stopped: "Stopped.", outdated: "The diagram has changed during the search. Search again." };
    const text = answer.ending === "stopped" || answer.ending === "outdated" ? endings[answer.ending] : answer.error;
    return (
      <p className="problem" role="alert" ref={reveal}>
        {text}
      </p>
    );
  }
  // Under another scenario, the values would replace others than those that they were found for.
  const isElsewhere = found.scenario !== scenario;
  const chosen = found.scenario === null ? "No scenario" : `the scenario '${found.scenario}'`;
  const caveat = isElsewhere
    ? `This was found with ${chosen}. Choose that again to accept it.`
    : "This was found before the last change of the diagram.";
  return (
    <section className="found" aria-label="Found" ref={reveal}>
      {found.values.map(({ name, value, error }) => (
        <p key={name} className="equation">
          {name} = {value} {error}
        </p>
      ))}
      <p>{found.summary}</p>
      <p className="problem">{answer.warnings.join(" ")}</p>
      {!isCurrent && !isAccepted && <p className="origin">{caveat}</p>}
      <button
        type="button"
        className="primary"
        disabled={isAccepted || isElsewhere}
        onClick={() => accept(purpose, found)}
      >
        {isAccepted ? "Accepted" : "Accept"}
      </button>
    </section>
  );
}

export function Search({ view, purpose }: { view: DocumentView; purpose: Purpose }) {
  const store = searches[purpose];
  const { port, log: entries, column, isBusy, answer } = store();
  const recorded = useQuery("recorded_signals", {});
  const files = useListing()?.logs ?? [];
  const file = files.includes(entries.file) ? entries.file : (files[0] ?? "");
  const integrals = (purpose === "tune" && recorded?.integrals) || [];
  const names = [...(recorded?.names ?? []), ...integrals];
  const ports = [...(recorded?.ports ?? []), ...integrals];
  const signal = names[ports.indexOf(port)] ?? (purpose === "tune" ? recorded?.cost : recorded?.response) ?? "";
  const table = useQuery("log_columns", { file: purpose === "fit" ? file : "", signal });
  const log = { ...entries, file, column: column ?? table?.match ?? "" };
  const submit = (event: SubmitEvent) => {
    event.preventDefault();
    search(purpose, signal, log);
  };
  return (
    <form onSubmit={submit}>
      <p className="faint">
        {purpose === "tune"
          ? "Finds the parameters that make an output's final value least, such as that of an ErrorIntegral."
          : "Finds the parameters with which an output follows a column of a data file."}
      </p>
      <Choice
        label={purpose === "tune" ? "minimise" : "output"}
        value={signal}
        choose={(name) => store.setState({ port: ports[names.indexOf(name)] })}
      >
        {optionsOf(names)}
      </Choice>
      {purpose === "fit" && <Log log={log} files={files} table={table} signal={signal} />}
      <h3>Parameters and bounds</h3>
      {!view.sliders.length && <p className="faint">Add a parameter under Settings, and use it in a block.</p>}
      {view.sliders.map((slider) => (
        <Varied key={slider.name} purpose={purpose} slider={slider} />
      ))}
      <div className="actions">
        <button type="submit" disabled={isBusy || !recorded}>
          Search
        </button>
      </div>
      {answer && <Outcome purpose={purpose} answer={answer} />}
    </form>
  );
}
