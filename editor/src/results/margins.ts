import { type Answer, chosenCase, latestOnly, work } from "../jobs";
import { afterRun } from "../running";
import { get, set } from "../state";
import { documentStore } from "../stores";
import type { LoopMargins } from "../types";

export const useMargins = documentStore("margins", { answer: null as Answer<LoopMargins> | null });

const findMargins = latestOnly(async (unwanted) => {
  const { at } = get();
  if (!at) return;
  const answer = await work("margins", { case: chosenCase() }, unwanted);
  if (get().at === at && answer.ending !== "outdated") useMargins.setState({ answer });
});

afterRun(findMargins);

export function openLoopAt(at: string | null): void {
  set({ at });
  useMargins.setState({ answer: null });
  findMargins();
}
