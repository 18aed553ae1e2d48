// The choice of a log, and of how its times are read.

import type { ReactNode } from "react";
import type { LogColumns, LogSource } from "../types";
import { numberIn } from "./Sliders";

const NO_TIME_COLUMN = "none";
const TIME_UNITS = ["ms", "s", "min", "h", "d"];

/** As they were entered. */
export const FRESH_LOG = { file: "", timeColumn: "", sampleTime: "", columnUnit: "" };

export type LogEntries = typeof FRESH_LOG;

/** What the entries say, or else what is missing. */
export function sourceOf({ file, timeColumn, sampleTime, columnUnit }: LogEntries): LogSource | string {
  if (!file) return "Put a data file into the editor's folder, and choose it.";
  if (timeColumn !== NO_TIME_COLUMN)
    return { file, time_column: numberIn(timeColumn), column_unit: columnUnit || null };
  const period = numberIn(sampleTime) ?? 0;
  return period > 0
    ? { file, sample_time: period }
    : "Give the sample time, which is the time from one row to the next.";
}

export const optionsOf = (names: string[]) => names.map((name) => <option key={name}>{name}</option>);

type ChoiceProps = { label: string; value: string; choose: (value: string) => void; children: ReactNode };

export function Choice({ label, value, choose, children }: ChoiceProps) {
  return (
    <label className="row">
      <span className="label">{label}</span>
      <select aria-label={label} value={value} onChange={(event) => choose(event.target.value)}>
        {children}
      </select>
    </label>
  );
}

type Props = { log: LogEntries; files: string[]; table: LogColumns | null; change: (log: LogEntries) => void };

export function LogFields({ log, files, table, change }: Props) {
  const columns = (table?.names ?? []).map((name, index) => ({ index, name: name || `column ${index}` }));
  const guessed = columns.find(({ index }) => index === table?.timeColumn)?.name;
  return (
    <>
      <Choice label="data file" value={log.file} choose={(file) => change({ ...log, file, timeColumn: "" })}>
        {optionsOf(files)}
      </Choice>
      <Choice label="time column" value={log.timeColumn} choose={(timeColumn) => change({ ...log, timeColumn })}>
        <option value="">{guessed ? `(${guessed})` : "–"}</option>
        {columns.map(({ index, name }) => (
          <option key={index} value={index}>
            {name}
          </option>
        ))}
        <option value={NO_TIME_COLUMN}>none: give a sample time</option>
      </Choice>
      {log.timeColumn === NO_TIME_COLUMN ? (
        <label className="row">
          <span className="label">sample time</span>
          <input value={log.sampleTime} onChange={(event) => change({ ...log, sampleTime: event.target.value })} />
        </label>
      ) : (
        <Choice label="column unit" value={log.columnUnit} choose={(columnUnit) => change({ ...log, columnUnit })}>
          <option value="">(as its name says)</option>
          {optionsOf(TIME_UNITS)}
        </Choice>
      )}
    </>
  );
}
