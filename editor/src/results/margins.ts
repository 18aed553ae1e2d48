import { type Answer, chosenCase, latestOnly, work } from "../jobs";
import { afterRun } from "../running";
import { type EditorState, get, set } from "../state";
import { documentStore } from "../stores";
import type { LoopMargins } from "../types";

export const useMargins = documentStore("margins", { answer: null as Answer<LoopMargins> | null });

const choices = () => JSON.stringify([get().at, get().point, get().padeOrder]);

const findMargins = latestOnly(async (unwanted) => {
  if (!get().at) return;
  const chosen = choices();
  const answer = await work("margins", { case: chosenCase() }, unwanted);
  if (choices() === chosen && answer.ending !== "outdated") useMargins.setState({ answer });
});

afterRun(findMargins);

/** Chooses how the loop is made linear. */
export function linearise(choices: Partial<Pick<EditorState, "point" | "padeOrder">>): void {
  set(choices);
  useMargins.setState(({ answer }) => ({ answer: answer && { ...answer, basis: "" } }));
  findMargins();
}

export function openLoopAt(at: string | null): void {
  set({ at });
  useMargins.setState({ answer: null });
  findMargins();
}
