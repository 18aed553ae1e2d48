// What has been entered and found under Tune and Fit. It stays while the user looks at other things.

import { edit } from "../editing";
import { type Answer, afterEdits, work } from "../jobs";
import { onRename, renamed } from "../renames";
import { get } from "../state";
import { documentStore } from "../stores";
import type { Found, LogChoices, LogCurve, Slider } from "../types";
import { FRESH_LOG, type LogEntries, sourceOf } from "./LogFields";
import { numberIn, rangeFor } from "./Sliders";

export type Purpose = "tune" | "fit";
export type FitLog = LogEntries & { column: string };

const FRESH = {
  /** The port of the chosen output, which stays the same if the output is renamed. Empty until the user chooses. */
  port: "",
  varied: [] as string[],
  /** As they were typed. A parameter that has none here has the range of its slider. */
  bounds: [] as [name: string, low: string, high: string][],
  log: FRESH_LOG,
  /** Until the user types one, it is the column that has the output's name. */
  column: null as string | null,
  measurements: null as { curve: LogCurve; signal: string; file: string } | null,
  isBusy: false,
  answer: null as Answer<Found> | null,
  isAccepted: false,
};

export type SearchState = typeof FRESH;

const LASTING: (keyof SearchState)[] = ["port", "varied", "bounds", "log", "column", "answer", "isAccepted"];

export const searches = { tune: documentStore("tune", FRESH, LASTING), fit: documentStore("fit", FRESH, LASTING) };

onRename((renames) => {
  const followed = (name: string) => renamed(name, "parameter", renames);
  for (const store of Object.values(searches)) {
    const { port, varied, bounds, answer } = store.getState();
    const found = answer?.value;
    const values = found?.values.map((value) => ({ ...value, name: followed(value.name) })) ?? [];
    const scenario = found?.scenario ? renamed(found.scenario, "scenario", renames) : null;
    store.setState({
      port: renamed(port, "block", renames),
      varied: varied.map(followed),
      bounds: bounds.map(([name, low, high]) => [followed(name), low, high]),
      answer: answer && found ? { ...answer, value: { ...found, values, scenario } } : answer,
    });
  }
});

export function boundsOf({ bounds }: SearchState, { name, value }: Slider): [string, string] {
  const [, low, high] = bounds.find(([own]) => own === name) ?? [name, ...rangeFor(value)];
  return [String(low), String(high)];
}

function chosenBounds(state: SearchState): Record<string, [number, number]> {
  const sliders = get().view?.sliders.filter(({ name }) => state.varied.includes(name)) ?? [];
  if (!sliders.length) throw new Error("Tick the parameters that the search may change.");
  const pairs = sliders.map((slider) => {
    const [low = null, high = null] = boundsOf(state, slider).map(numberIn);
    if (low === null || high === null || low >= high)
      throw new Error(`Give ${slider.name} two numbers as its bounds, with the lower one first.`);
    return [slider.name, [low, high]];
  });
  return Object.fromEntries(pairs);
}

function chosenLog(log: FitLog): LogChoices {
  const source = sourceOf(log);
  if (typeof source === "string") throw new Error(source);
  if (!log.column.trim()) throw new Error("Choose the column that holds the measurements.");
  return { ...source, column: log.column.trim() };
}

function started(purpose: Purpose, state: SearchState, signal: string, log: FitLog): Promise<Answer<Found>> {
  if (!signal) throw new Error("The diagram has no output. Add blocks first.");
  const given = { signal, bounds: chosenBounds(state) };
  return purpose === "fit" ? work("fit", { ...given, log: chosenLog(log) }) : work("tune", given);
}

export async function search(purpose: Purpose, signal: string, log: FitLog): Promise<void> {
  const store = searches[purpose];
  const opened = get().view?.document;
  store.setState({ answer: null, isAccepted: false, isBusy: true });
  await afterEdits();
  let answer: Answer<Found>;
  try {
    answer = await started(purpose, store.getState(), signal, log);
  } catch (mistake) {
    answer = { ending: "failed", value: null, error: (mistake as Error).message, warnings: [], basis: "" };
  }
  if (get().view?.document === opened) store.setState({ answer, isBusy: false });
}

export async function accept(purpose: Purpose, found: Found): Promise<void> {
  const values = Object.fromEntries(found.values.map(({ name, value }) => [name, value]));
  const refusal = await edit("assign", { values });
  if (refusal === null) searches[purpose].setState({ isAccepted: true });
}
