import { useMemo } from "react";
import uPlot from "uplot";
import { get, set } from "../state";
import { Chart, COLOURS, shown, withUnit } from "./Chart";
import { useKept } from "./kept";
import { Profile } from "./Profile";
import type { Run, Signal } from "./run";

function columnsOf(run: Run | null, names: string[]) {
  const signals = names.map((name) => run?.signals.get(name)).filter((each) => each !== undefined);
  return signals.flatMap(({ name, unit, width, values, states }) =>
    values.map((column, index) => ({ label: withUnit(width > 1 ? `${name}[${index}]` : name, unit), column, states })),
  );
}

const areEqual = (a: Float64Array, b: Float64Array) => a.length === b.length && a.every((each, i) => each === b[i]);

function useLines(run: Run, kept: Run | null, names: string[]) {
  return useMemo(() => {
    const now = columnsOf(run, names);
    const isSameGrid = kept !== null && areEqual(kept.t, run.t);
    // A signal that has not changed, such as a set point, is shown once.
    const before = columnsOf(kept, names).filter(({ label, column }) =>
      now.some((each) => each.label === label && !(isSameGrid && areEqual(each.column, column))),
    );
    const colourOf = (label: string) => COLOURS[now.findIndex((each) => each.label === label) % COLOURS.length] ?? "";
    const lines = [
      ...now.map(({ label, states }) => ({ label, states, colour: colourOf(label) })),
      ...before.map(({ label, states }) => ({
        label: `${label}, kept`,
        states,
        colour: colourOf(label),
        isKept: true,
      })),
    ];
    const tableOf = (t: Float64Array, columns: typeof now): uPlot.AlignedData => [
      t,
      ...columns.map(({ column }) => column),
    ];
    const data =
      isSameGrid || !kept
        ? tableOf(run.t, [...now, ...before])
        : uPlot.join([tableOf(run.t, now), tableOf(kept.t, before)]);
    return { lines, data };
  }, [run, kept, names]);
}

function ending({ name, width, columns, values, states }: Signal): string {
  const last = values[0]?.at(-1);
  if (width > 1) return width > columns ? `${name}: the first ${columns} of ${width} elements` : name;
  return `${name} ends at ${states[last ?? -1] ?? shown(last)}`;
}

function Panel({ run, names }: { run: Run; names: string[] }) {
  const kept = useKept((state) => state.kept);
  const signals = names.map((name) => run.signals.get(name)).filter((each) => each !== undefined);
  return (
    <figure aria-label={`Plot of ${names.join(", ")}`}>
      <figcaption>{signals.map(ending).join(" · ")}</figcaption>
      <Chart link="time" x={withUnit("t", run.timeUnit)} {...useLines(run, kept, names)} />
    </figure>
  );
}

export function unplot(probe: string): void {
  set({ probes: get().probes.filter((each) => each !== probe) });
}

export function Plots({ run }: { run: Run }) {
  return run.panels.map((names) => {
    const first = run.signals.get(names[0] ?? "");
    const key = JSON.stringify(names);
    return first?.z ? (
      <Profile key={key} run={run} signal={first} z={first.z} />
    ) : (
      <Panel key={key} run={run} names={names} />
    );
  });
}
