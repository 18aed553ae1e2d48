// Work on the server. A job is asked after until it ends, and its answer says what it is of.

import { useEffect, useState } from "react";
import { ask, isRefusal } from "./api";
import { inTurn, refresh } from "./editing";
import { basisOf, complain, get, type Progress, set, textOf, useEditor, viewpointOf } from "./state";
import type { JobEnding, Tasks } from "./types";

const TYPING_PAUSE = 120; // milliseconds

/** A job that was stopped may have a `value` too. `error` says why one has failed. */
export type Answer<Value> = {
  ending: JobEnding;
  value: Value | null;
  error: string;
  warnings: string[];
  basis: string;
};

/** Whether the answer is of the diagram, the scenario and the slider's value that the page shows. */
export const isCurrent = (answer: { basis: string } | null) => answer?.basis === basisOf(get());

export const useIsCurrent = (answer: { basis: string } | null) => useEditor(basisOf) === answer?.basis;

/** The jobs under way. One that takes more than a moment has a progress. */
const jobs = new Map<string, { stopping: AbortController; progress: Progress | null }>();

export const jobsUnderWay = () => [...jobs.keys()];

/** When one job leads to the next, the progress stays. So Stop does not turn into Run under the pointer. */
async function showProgress(): Promise<void> {
  if (!jobs.size && get().progress) await afterAllAnswers();
  const known = [...jobs.values()].map(({ progress }) => progress).filter((progress) => progress !== null);
  const progress = known.at(-1) ?? (jobs.size ? get().progress : null);
  if (progress !== get().progress) set({ progress });
}

export function chosenCase() {
  const { sliding, probes, at, point, padeOrder, run } = get();
  return { parameters: sliding, probes, at, point, pade_order: padeOrder, grouping: run?.grouping };
}

/** Does a task on what the page shows now. It never throws. `unwanted` ends it, if it takes more than a moment. */
export async function work<Name extends keyof Tasks>(
  name: Name,
  given: Tasks[Name]["given"],
  unwanted?: AbortSignal,
): Promise<Answer<Tasks[Name]["reply"]>> {
  const { view } = get();
  const basis = basisOf(get());
  const nothing = { value: null, error: "", warnings: [], basis };
  if (!view) return { ...nothing, ending: "outdated" };

  const at = viewpointOf(view);
  const job = crypto.randomUUID();
  const entry = { stopping: new AbortController(), progress: null as Progress | null };
  const isOutdated = () => Boolean(unwanted?.aborted) || get().view?.document !== view.document;
  jobs.set(job, entry);
  try {
    let report = await ask("work", { at, job, name, arguments: given });
    let isDropped = false;
    while (!report.ending) {
      entry.progress = { label: report.label, share: report.share };
      showProgress();
      isDropped = isOutdated() && !entry.stopping.signal.aborted;
      report = await ask("job", { at, job, stop: isDropped || entry.stopping.signal.aborted });
    }
    if (report.ending === "outdated") refresh();
    if (isDropped) return { ...nothing, ending: "outdated" };
    return { ...report, ending: report.ending, value: report.value as Tasks[Name]["reply"] | null, basis };
  } catch (error) {
    if (!isRefusal(error, "outdated")) return { ...nothing, ending: "failed", error: textOf(error) };
    refresh();
    return { ...nothing, ending: "outdated" };
  } finally {
    jobs.delete(job);
    showProgress();
  }
}

/**
 * The answer of a task, which is done again when its arguments or the diagram change. Without arguments it is not done.
 * Until a new answer has come, the one before stands, if that is of the same `subject`.
 */
export function useTask<Name extends keyof Tasks>(name: Name, given: Tasks[Name]["given"] | null, subject: string) {
  const [last, setLast] = useState<{ answer: Answer<Tasks[Name]["reply"]>; subject: string } | null>(null);
  const revision = useEditor(({ view }) => `${view?.document} ${view?.revision}`);
  const request = JSON.stringify({ given, revision });
  useEffect(() => {
    const unwanted = new AbortController();
    const { given } = JSON.parse(request);
    const timer = setTimeout(async () => {
      const answer = given && (await work(name, given, unwanted.signal));
      if (answer && !unwanted.signal.aborted && answer.ending !== "outdated") setLast({ answer, subject });
    }, TYPING_PAUSE);
    return () => {
      clearTimeout(timer);
      unwanted.abort();
    };
  }, [name, request, subject]);
  return last?.subject === subject ? last.answer : null;
}

/** Waits for the edits that are under way. Call it before work that a button starts, since a click ends an entry. */
export const afterEdits = () => inTurn(async () => {});

/** Waits for the edits, and for what their answers set off at once. */
export const afterAllAnswers = () => afterEdits().then(() => new Promise((resolve) => setTimeout(resolve)));

const repeaters = new Set<{ isWanted: boolean }>();

/** The task is never under way twice. A call meanwhile makes the present one `unwanted`, and one more follows it. */
export function latestOnly(task: (unwanted: AbortSignal) => Promise<void>): () => void {
  const repeater = { isWanted: false };
  let present: AbortController | null = null;
  repeaters.add(repeater);
  return async () => {
    repeater.isWanted = true;
    if (present) return present.abort();
    while (repeater.isWanted) {
      repeater.isWanted = false;
      present = new AbortController();
      await task(present.signal).catch(complain);
    }
    present = null;
  };
}

/** Ends all work on the document. Changes then wait for Run. */
export function stop(): void {
  const { view } = get();
  set({ isLive: false });
  for (const repeater of repeaters) repeater.isWanted = false;
  for (const { stopping } of jobs.values()) stopping.abort();
  if (view) ask("stop", { at: viewpointOf(view) }).catch(complain);
}
