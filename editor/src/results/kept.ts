// Runs that stay in the plots to compare others with, also those of another diagram.

import { onRename, renamed } from "../renames";
import { get } from "../state";
import { tabStore } from "../stores";
import type { KeptLine, Rename } from "../types";
import { type Run, type Signal, unpacked } from "./run";

const STORED_AS = "blockloop kept runs";
const ROOM = 1_500_000; // bytes for kept runs in the browser's storage, which the other stores need too
const MOST_POINTS = 2000; // of a line that goes to the server for a picture

/** `renames` are those of its diagram's blocks since it was kept. */
export type Kept = { number: number; title: string; document: string; renames: Rename[]; run: Run };

function recalled(): Kept[] {
  const stored: (Omit<Kept, "run"> & { run: string })[] = JSON.parse(sessionStorage.getItem(STORED_AS) ?? "[]");
  const bytesOf = (text: string) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer;
  return stored.map((kept) => ({ ...kept, run: unpacked(bytesOf(kept.run)) }));
}

export const useKept = tabStore("kept", { runs: recalled() });

/** They survive a reload, as far as the browser has room for them. */
function store(runs: Kept[]): void {
  const fitting = runs.filter(({ run }) => run.content.byteLength <= ROOM / runs.length);
  const textOf = (content: ArrayBuffer) =>
    btoa(Array.from(new Uint8Array(content), (byte) => String.fromCharCode(byte)).join(""));
  sessionStorage.setItem(
    STORED_AS,
    JSON.stringify(fitting.map((kept) => ({ ...kept, run: textOf(kept.run.content) }))),
  );
}

addEventListener("pagehide", () => store(useKept.getState().runs));

export function keep(run: Run): void {
  const { view } = get();
  const { runs } = useKept.getState();
  if (!view) return;
  const number = 1 + Math.max(0, ...runs.map((kept) => kept.number));
  const title = view.scenario === null ? view.title : `${view.title}, ${view.scenario}`;
  useKept.setState({ runs: [...runs, { number, title, document: view.document, renames: [], run }] });
}

export function drop(dropped: Kept): void {
  useKept.setState(({ runs }) => ({ runs: runs.filter((kept) => kept !== dropped) }));
}

onRename((renames) => {
  const followed = (kept: Kept) =>
    kept.document === get().view?.document ? { ...kept, renames: [...kept.renames, ...renames] } : kept;
  useKept.setState(({ runs }) => ({ runs: runs.map(followed) }));
});

/** A kept signal, with its times in the unit of the present run. `beside` names the signal whose plot it is in. */
export type KeptSignal = { kept: Kept; signal: Signal; t: Float64Array; beside: string | null };

/** The present signal of the same name, or else the one at the same port. */
function counterpartOf(signal: Signal, kept: Kept, run: Run): string | null {
  const port = renamed(signal.port, "block", kept.renames);
  const named = run.signals.get(renamed(signal.name, "output", kept.renames));
  const atPort = [...run.signals.values()].find((other) => other.port === port);
  return (named ?? atPort)?.name ?? null;
}

export function keptSignals(run: Run, runs: Kept[]): KeptSignal[] {
  return runs.flatMap((kept) => {
    const factor = kept.run.secondsInUnit && run.secondsInUnit ? kept.run.secondsInUnit / run.secondsInUnit : 1;
    const t = factor === 1 ? kept.run.t : kept.run.t.map((time) => factor * time);
    const signals = [...kept.run.signals.values()].filter(({ z }) => !z);
    const matched = signals.map((signal) => ({ kept, signal, t, beside: counterpartOf(signal, kept, run) }));
    // A signal that this diagram no longer shows is not wanted. One that another diagram has is shown by itself.
    return matched.filter(({ beside }) => beside !== null || kept.document !== get().view?.document);
  });
}

export const keptLabel = (label: string, { number }: Kept) => `${label}, kept ${number}`;

/** The indices of the least and the greatest value in each stretch, which is all that a picture shows of a line. */
function outline(values: Float64Array): number[] {
  const stretch = Math.ceil(values.length / MOST_POINTS);
  const indices = new Set([0, values.length - 1]);
  for (let start = 0; start < values.length; start += stretch) {
    const part = values.subarray(start, start + stretch);
    indices.add(start + part.indexOf(part.reduce((a, b) => Math.min(a, b))));
    indices.add(start + part.indexOf(part.reduce((a, b) => Math.max(a, b))));
  }
  return [...indices].filter((index) => Number.isFinite(values[index])).sort((a, b) => a - b);
}

/** The kept lines that the plots show, for the picture that is downloaded. */
export function keptLines(): KeptLine[] {
  const { run } = get();
  return (run ? keptSignals(run, useKept.getState().runs) : []).flatMap(({ kept, signal, t, beside }) =>
    signal.values.map((values, element): KeptLine => {
      const indices = outline(values);
      const picked = (column: Float64Array) => indices.map((index) => column[index] ?? 0);
      return [beside ?? signal.name, signal.width > 1 ? element : null, kept.number, picked(t), picked(values)];
    }),
  );
}
