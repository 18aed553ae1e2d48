// The page's view of its document. Requests go one after another, so that each names the revision of the one before.

import { useEffect, useState } from "react";
import { ask, isRefusal, request } from "./api";
import { announce, renamed } from "./renames";
import { complain, FRESH, get, type Including, set, textOf, useEditor, viewpointOf } from "./state";
import type { DocumentView, EditRequest, Edits, Queries } from "./types";

let queue: Promise<unknown> = Promise.resolve();
let waiting = 0;
let moves = 0; // to another level or scenario

function countWaiting(change: number): void {
  waiting += change;
  document.body.ariaBusy = String(waiting > 0);
}

/** Does the task once all earlier ones are done. */
export function inTurn<Value>(task: () => Promise<Value>): Promise<Value> {
  countWaiting(1);
  const outcome = queue.then(task).finally(() => countWaiting(-1));
  queue = outcome.catch(() => {});
  return outcome;
}

/** Does the task in turn, with the view as it is by then. An error is shown as a message. */
export function withView(task: (view: DocumentView) => Promise<void>): Promise<void> {
  return inTurn(async () => {
    const { view } = get();
    if (view) await task(view);
  }).catch(complain);
}

/** The edits that have not been answered, each with a way to word it for a view. */
const unanswered = new Set<(view: DocumentView) => EditRequest>();

export const unansweredEdits = (view: DocumentView) => [...unanswered].map((worded) => worded(view));

/** Shows a view from the server. What is selected or plotted follows its name. */
export function show(view: DocumentView, including: Including[] = []): void {
  const earlier = get().view;
  if (earlier?.document === view.document) showChanged(earlier, view);
  else set({ ...FRESH, view, including });
}

function showChanged(earlier: DocumentView, view: DocumentView): void {
  const { selected, wire, probes, at } = get();
  const followed = (path: string) => renamed(path, "block", view.renames);
  const prefix = view.level.map((name) => `${name}/`).join("");
  const followedHere = (name: string) => {
    const path = followed([...earlier.level, name].join("/"));
    return path.startsWith(prefix) ? path.slice(prefix.length) : "";
  };
  const names = new Set(view.blocks.map((block) => block.name));
  const target = wire && !view.made ? followedHere(wire.target.join(".")) : null;
  announce(view.renames);
  set({
    view,
    selected: view.made ?? selected.map(followedHere).filter((name) => names.has(name)),
    wire: view.wires.find((candidate) => candidate.target.join(".") === target) ?? null,
    probes: view.renames.length ? probes.map(followed) : probes,
    at: at && followed(at),
  });
}

/** To be called in turn. */
export async function showLatest(view: DocumentView, changes: Partial<DocumentView> = {}): Promise<void> {
  show(await ask("view", { at: viewpointOf({ ...view, ...changes }) }));
}

export const refresh = () => withView((view) => showLatest(view));

type AllEdits = Edits & { undo: Record<string, never>; redo: Record<string, never> };

/**
 * Changes the diagram, at the level and under the scenario that are shown now. Arguments that depend on edits which
 * may still be under way can be given as a function, which is called when the edit's turn has come.
 *
 * The result is why the edit was refused, or null. That is shown as a message too, unless the caller `showsRefusal`.
 */
export function edit<Name extends keyof AllEdits>(
  name: Name,
  given: AllEdits[Name] | ((view: DocumentView) => AllEdits[Name]),
  { showsRefusal = false } = {},
): Promise<string | null> {
  const seen = get().view;
  if (!seen) return Promise.resolve(null);
  const ticket = crypto.randomUUID();
  const movesThen = moves;
  const worded = (view: DocumentView): EditRequest => {
    // Unless the user has gone elsewhere since, the view has the names that earlier edits have given.
    const { level, scenario } = moves === movesThen ? view : seen;
    return { ticket, name, level, scenario, arguments: typeof given === "function" ? given(view) : given };
  };
  unanswered.add(worded);

  return inTurn(async () => {
    const { view } = get();
    try {
      if (view?.document !== seen.document) throw new Error(`That change came too late: ${seen.title} is closed.`);
      const { reply, warnings } = await request("edit", { at: viewpointOf(view), edit: worded(view) });
      show(reply);
      set({ message: warnings.join("\n") });
      return null;
    } catch (error) {
      if (!showsRefusal) set({ message: textOf(error) });
      if (view) await showLatest(view).catch(complain); // The canvas may have run ahead, as when a block is dragged.
      return textOf(error);
    } finally {
      unanswered.delete(worded);
    }
  });
}

/** Shows another level or scenario. To be called in turn. */
export async function showElsewhere(view: DocumentView, changes: Partial<DocumentView>): Promise<void> {
  await showLatest(view, changes);
  moves += 1;
}

/** Shows the level inside these subsystems. */
export const goTo = (level: string[]) => withView((view) => showElsewhere(view, { level }));

export const chooseScenario = (scenario: string | null) => withView((view) => showElsewhere(view, { scenario }));

type Given<Name extends keyof Queries> = Queries[Name]["given"];
type Reply<Name extends keyof Queries> = Queries[Name]["reply"];

/** To be called in turn. */
export async function answerTo<Name extends keyof Queries>(name: Name, given: Given<Name>): Promise<Reply<Name>> {
  for (;;) {
    const { view } = get();
    if (!view) throw new Error("No diagram is open.");
    try {
      return (await ask("query", { at: viewpointOf(view), name, arguments: given })) as Reply<Name>;
    } catch (error) {
      if (!isRefusal(error, "outdated")) throw error;
      await showLatest(view);
    }
  }
}

/** Asks something of the document, after the edits that are under way. The answer is of the view that is then shown. */
export function query<Name extends keyof Queries>(name: Name, given: Given<Name>): Promise<Reply<Name>> {
  return inTurn(() => answerTo(name, given));
}

/** The answer to a query, which is asked again with each new view. Until that has come, it is the one before. */
export function useQuery<Name extends keyof Queries>(name: Name, given: Given<Name>): Reply<Name> | null {
  const view = useEditor((state) => state.view);
  const [answer, setAnswer] = useState<Reply<Name> | null>(null);
  const givenText = JSON.stringify(given);
  useEffect(() => {
    let isWanted = view !== null;
    inTurn(async () => {
      if (!isWanted || get().view !== view) return;
      const reply = await answerTo(name, JSON.parse(givenText));
      if (isWanted) setAnswer(reply);
    }).catch(complain);
    return () => {
      isWanted = false;
    };
  }, [view, name, givenText]);
  return answer;
}
