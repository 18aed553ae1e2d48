// Opening documents, and the address, which names the document, its level and its scenario.

import { ask } from "./api";
import { goTo, inTurn, show, showLatest } from "./editing";
import { complain, FRESH, get, set, useEditor, viewpointOf } from "./state";
import type { DocumentView, Requests, SceneBlock } from "./types";

function addressOf({ key, level, scenario }: DocumentView): string {
  const details = new URLSearchParams(level.map((name) => ["level", name]));
  if (scenario !== null) details.set("scenario", scenario);
  return `#${encodeURIComponent(key)}${details.size ? "?" : ""}${details}`;
}

/** Shows what the address names, or else the first screen. */
export function followAddress(): Promise<void> {
  const [encoded = "", rest] = location.hash.slice(1).split("?");
  const details = new URLSearchParams(rest);
  const wanted = { level: details.getAll("level"), scenario: details.get("scenario") };
  return inTurn(async () => {
    const key = decodeURIComponent(encoded);
    const { view } = get();
    if (key === view?.key) return showLatest(view, wanted);
    set(FRESH);
    if (key) show(await ask("open", { key, ...wanted }));
  }).catch(complain);
}

// Going to another level or document is a step that Back takes back. A new name is not.
useEditor.subscribe(({ view }, { view: earlier }) => {
  if (!view || view === earlier) return;
  const address = addressOf(view);
  if (address === location.hash) return;
  const hasMoved = view.document !== earlier?.document || view.level.length !== earlier.level.length;
  if (hasMoved && (earlier || !location.hash)) history.pushState(null, "", address);
  else history.replaceState(null, "", address);
});

export function open(key: string, more: Partial<Requests["open"]["given"]> = {}): Promise<void> {
  return inTurn(async () => {
    show(await ask("open", { key, ...more }));
    set({ dialog: null, message: "" });
  }).catch(complain);
}

/** Goes into a subsystem. One that is not inline has a file, which is a document of its own. */
export async function enter(block: SceneBlock): Promise<void> {
  const { view } = get();
  if (!view || !block.opens) return;
  const level = [...view.level, block.name];
  await goTo(level);
  if (get().view?.level.length === level.length) return;
  await ask("included", { at: viewpointOf(view), block: block.name }).then(open, complain);
}
