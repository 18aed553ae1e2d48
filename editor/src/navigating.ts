// Opening documents, and the address, which names the document, its level and its scenario.

import { ask } from "./api";
import { goTo, inTurn, show, showElsewhere } from "./editing";
import { complain, FRESH, get, type Including, set, useEditor, viewpointOf } from "./state";
import type { DocumentView, Requests, SceneBlock } from "./types";

function addressOf({ key, level, scenario }: DocumentView, including: Including[]): string {
  const details = new URLSearchParams(level.map((name) => ["level", name]));
  if (scenario !== null) details.set("scenario", scenario);
  for (const outer of including) details.append("from", JSON.stringify(outer));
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
    if (key === view?.key) return showElsewhere(view, wanted);
    set(FRESH);
    const including = details.getAll("from").map((text) => JSON.parse(text));
    if (key) show(await ask("open", { key, ...wanted }), including);
  }).catch(complain);
}

// Going to another level or document is a step that Back takes back. A new name is not.
useEditor.subscribe(({ view, including }, { view: earlier }) => {
  if (!view || view === earlier) return;
  const address = addressOf(view, including);
  if (address === location.hash) return;
  const hasMoved = view.document !== earlier?.document || String(view.level) !== String(earlier.level);
  if (hasMoved && !view.renames.length && (earlier || !location.hash)) history.pushState(null, "", address);
  else history.replaceState(null, "", address);
});

type Opening = Partial<Requests["open"]["given"]>;

export function open(key: string, more: Opening = {}, including: Including[] = []): Promise<void> {
  return inTurn(async () => {
    show(await ask("open", { key, ...more }), including);
    set({ dialog: null, dialogError: "", message: "" });
  }).catch(complain);
}

/** Opens a file that the present document includes. The trail keeps the way back. */
export async function openIncluded(file: string): Promise<void> {
  const { view, including } = get();
  if (!view) return;
  const { key, title, level, scenario } = view;
  await open(file, {}, [...including, { key, title, level, scenario }]);
}

/** Goes back to one of the documents that include the present one, by its place in the trail. */
export async function goBackTo(index: number, level?: string[]): Promise<void> {
  const { including } = get();
  const outer = including[index];
  if (outer)
    await open(outer.key, { level: level ?? outer.level, scenario: outer.scenario }, including.slice(0, index));
}

/** Goes into a subsystem. One that is not inline has a file, which is a document of its own. */
export async function enter(block: SceneBlock): Promise<void> {
  const { view } = get();
  if (!view || !block.opens) return;
  const level = [...view.level, block.name];
  await goTo(level);
  if (get().view?.level.length === level.length) return;
  await ask("included", { at: viewpointOf(view), block: block.name }).then(openIncluded, complain);
}

/** Leaves the subsystem, whether it is inline or a file. */
export async function goOut(): Promise<void> {
  const { view, including } = get();
  if (view?.level.length) await goTo(view.level.slice(0, -1));
  else await goBackTo(including.length - 1);
}
