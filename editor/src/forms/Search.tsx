// Tuning and fitting. Both look for parameters within bounds, and offer what they find.

import { type SubmitEvent, useState } from "react";
import { useListing } from "../frame/Files";
import { afterEdits, chosenCase, work } from "../jobs";
import { complain } from "../state";
import type { DocumentView, Found } from "../types";
import { assign, rangeFor } from "./Sliders";

const DATA_FILE = /\.(csv|tsv|txt|dat|xlsx|mat)$/i;

function Choice({ label, name, options }: { label: string; name: string; options: string[] }) {
  return (
    <label className="row">
      <span className="label">{label}</span>
      <select name={name} aria-label={label} required>
        {options.map((option) => (
          <option key={option}>{option}</option>
        ))}
      </select>
    </label>
  );
}

function Data() {
  const files = useListing()?.files.filter((name) => DATA_FILE.test(name)) ?? [];
  return (
    <>
      <Choice label="data file" name="file" options={files} />
      <label className="row">
        <span className="label">column</span>
        <input name="column" required placeholder="name, or number from 0" />
      </label>
    </>
  );
}

export function Search({ view, purpose }: { view: DocumentView; purpose: "tune" | "fit" }) {
  const [found, setFound] = useState<(Found & { warnings: string[] }) | null>(null);
  const [isBusy, setBusy] = useState(false);
  const search = async (event: SubmitEvent<HTMLFormElement>) => {
    event.preventDefault();
    const form = new FormData(event.currentTarget);
    const bounds = form.getAll("vary").map((name) => [name, form.getAll(`bound ${name}`).map(Number)]);
    const data = { file: String(form.get("file")), column: String(form.get("column")) };
    const given = { case: chosenCase(), signal: String(form.get("signal")), bounds: Object.fromEntries(bounds) };
    setFound(null);
    setBusy(true);
    await afterEdits();
    const { value, error, warnings } = await (purpose === "fit"
      ? work("fit", { ...given, ...data })
      : work("tune", given));
    if (value) setFound({ ...value, warnings });
    else complain(error);
    setBusy(false);
  };
  return (
    <form onSubmit={search}>
      <p className="faint">
        {purpose === "tune"
          ? "Finds the parameters that make an output's final value least, such as that of an ErrorIntegral."
          : "Finds the parameters with which an output follows a column of a data file."}
      </p>
      <Choice label={purpose === "tune" ? "minimise" : "output"} name="signal" options={view.outputs} />
      {purpose === "fit" && <Data />}
      <h3>Parameters and bounds</h3>
      {view.sliders.map(({ name, value }) => (
        <div key={name} className="row">
          <label className="label">
            <input type="checkbox" name="vary" value={name} aria-label={`Vary ${name}`} /> {name}
          </label>
          {(["Least", "Greatest"] as const).map((side, index) => (
            <input
              key={side}
              type="number"
              step="any"
              required
              name={`bound ${name}`}
              aria-label={`${side} ${name}`}
              defaultValue={rangeFor(value)[index]}
            />
          ))}
        </div>
      ))}
      <div className="actions">
        <button type="submit" disabled={isBusy}>
          Search
        </button>
      </div>
      {found && (
        <section aria-label="Found">
          {Object.entries(found.values).map(([name, value]) => (
            <p key={name} className="equation">
              {name} = {value.toPrecision(6)} {found.errors[name]}
            </p>
          ))}
          <p>{found.summary}</p>
          <p className="problem">{found.warnings.join(" ")}</p>
          <button type="button" className="primary" onClick={() => assign(found.values).then(() => setFound(null))}>
            Accept
          </button>
        </section>
      )}
    </form>
  );
}
