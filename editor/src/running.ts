// The check and the run follow the store: whatever changes what they are of starts them again.

import { afterEdits, chosenCase, isCurrent, latestOnly, work } from "./jobs";
import { type Run, unpacked } from "./results/run";
import { basisOf, type EditorState, get, set, useEditor } from "./state";

const followers: (() => void)[] = [];

/** The follower is called after each run that was not stopped, as the margins are. */
export function afterRun(follower: () => void): void {
  followers.push(follower);
}

function stoppedAt(run: Run | null): string {
  const end = run?.t.at(-1);
  return end === undefined ? "Stopped." : `Stopped. The results go as far as t = ${Number(end.toPrecision(6))}.`;
}

const modelOf = ({ view }: EditorState) => `${view?.document} ${view?.modelRevision}`;
let checkedModel = "";

const run = latestOnly(async (unwanted) => {
  const { view, isLive, checked } = get();
  if (!view || (!view.blocks.length && !view.level.length)) return;
  if (!isLive || checkedModel !== modelOf(get()) || checked.problems.length) return;
  const answer = await work("run", { case: chosenCase() }, unwanted);
  if (answer.ending === "outdated" || get().view?.document !== view.document) return;
  if (answer.value) set({ run: unpacked(answer.value), runBasis: answer.basis, remarks: answer.warnings });
  else if (isCurrent(answer)) set({ runBasis: "", remarks: answer.error.split("\n").filter(Boolean) });
  if (answer.ending !== "stopped") for (const follower of followers) follower();
  else set({ isLive: false, remarks: [stoppedAt(answer.value && get().run), ...answer.warnings] });
});

const check = latestOnly(async (unwanted) => {
  const model = modelOf(get());
  const answer = await work("check", {}, unwanted);
  if (model !== modelOf(get()) || answer.ending === "outdated") return;
  if (answer.ending === "stopped") return set({ remarks: ["Stopped."] });
  checkedModel = model;
  set({ checked: answer.value ?? { problems: [{ text: answer.error, block: "" }], loops: [] }, remarks: [] });
  run();
});

useEditor.subscribe((state, earlier) => {
  if (!state.view) return;
  const isSliding = state.sliding !== earlier.sliding && Object.keys(state.sliding).length > 0;
  const asksForRun = isSliding || state.view.scenario !== earlier.view?.scenario;
  if (asksForRun && !state.isLive) set({ isLive: true });

  const hasChanged = basisOf(state) !== basisOf(earlier) || state.probes !== earlier.probes;
  if (!hasChanged) return;
  if (modelOf(state) !== modelOf(earlier)) checkedModel = "";
  if (checkedModel) run();
  else check();
});

export async function runByHand(): Promise<void> {
  set({ isLive: true });
  await afterEdits();
  check(); // A file that the diagram reads may have been mended.
}

export function plot(signal: string): void {
  if (!get().probes.includes(signal)) set({ probes: [...get().probes, signal] });
}
