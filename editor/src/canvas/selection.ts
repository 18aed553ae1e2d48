// What is selected, and what can be done with it.

import { edit, query } from "../editing";
import { get, set } from "../state";
import type { Point } from "../types";
import { GRID, plus } from "./geometry";
import { useCanvas } from "./store";
import { focusCanvas } from "./viewport";

const DUPLICATE_OFFSET: Point = [3 * GRID, 6 * GRID];

let expected: { names: string[] } | null = null; // the blocks that an edit under way will make and select

export function select(names: string[], notes: number[] = []): void {
  expected = null;
  set({ selected: names, wire: names.length || notes.length ? null : get().wire });
  useCanvas.setState({ notes });
}

export function selectNothing(): void {
  select([]);
  set({ wire: null });
}

export function selectAll(): void {
  const { blocks = [], annotations = [] } = get().view ?? {};
  select(
    blocks.map(({ name }) => name),
    [...annotations.keys()],
  );
}

/** For an edit that makes blocks. A key that is pressed before its answer has come is meant for those blocks. */
export function making(request: Promise<string | null>): void {
  selectNothing();
  const made = { names: [] as string[] };
  expected = made;
  request.then((refusal) => {
    if (!refusal) made.names = get().view?.made ?? [];
    if (expected === made) expected = null;
  });
}

/** A function that gives the indices which these notes have when it is called. Others may have gone by then. */
export function followedNotes(indices: number[]): () => number[] {
  const shown = () => (get().view?.annotations ?? []).map(({ text, at }) => JSON.stringify([text, at]));
  const earlier = shown();
  return () => {
    const present = shown();
    if (present.length === earlier.length) return indices;
    return indices.map((index) => present.indexOf(earlier[index] ?? "")).filter((index) => index >= 0);
  };
}

/** A function that gives what is selected now, once the edits under way are done. Null if there is nothing. */
function chosen(): (() => { names: string[]; notes: number[] }) | null {
  const names = get().selected;
  const { notes } = useCanvas.getState();
  const made = expected;
  if (!made && !names.length && !notes.length) return null;
  const notesThen = followedNotes(notes);
  return () => ({ names: made?.names ?? names, notes: notesThen() });
}

export function removeSelection(): void {
  const selection = chosen();
  const { wire } = get();
  if (selection) edit("remove", selection);
  else if (wire) edit("remove", { names: [], inputs: [wire.target] });
  selectNothing();
}

export function nudge(dx: number, dy: number): void {
  const selection = chosen();
  if (selection) edit("shift", () => ({ ...selection(), x: GRID * dx, y: GRID * dy }));
}

function turn(how: "flip" | "rotate"): void {
  const selection = chosen();
  if (selection) edit(how, () => ({ names: selection().names }));
  focusCanvas();
}

export const flip = () => turn("flip");
export const rotate = () => turn("rotate");

export function group(): void {
  making(edit("group", chosen() ?? { names: [] }));
  focusCanvas();
}

let copied = Promise.resolve("");
let isOnlyHere = false; // whether the system's clipboard lacks what was copied

/** The system's clipboard gets the blocks too, where the browser allows it, so that another window can paste them. */
export async function copySelection(): Promise<void> {
  const selection = chosen()?.();
  if (!selection) return;
  isOnlyHere = true;
  copied = query("copy", selection);
  isOnlyHere = await copied
    .then((text) => navigator.clipboard.writeText(text))
    .then(
      () => false,
      () => true,
    );
}

export function cutSelection(): void {
  if (expected || !chosen()) return; // Nothing may be removed that has not been copied.
  copySelection();
  removeSelection();
}

export async function paste(fromSystem: string, [x, y]: Point): Promise<void> {
  const isOwn = isOnlyHere || !fromSystem.includes('"blocks"');
  const text = isOwn ? await copied : fromSystem;
  if (text) making(edit("paste", { text, x, y }));
}

/** Copies the selected blocks without the clipboard. The first of the copies is this far from its original. */
export async function duplicateBy(offset: Point): Promise<void> {
  const { view, selected } = get();
  const first = view?.blocks.find(({ name }) => selected.includes(name));
  if (!first) return;
  const [x, y] = plus(first.at, offset);
  const text = await query("copy", { names: selected, notes: useCanvas.getState().notes });
  making(edit("paste", { text, x, y }));
}

export const duplicate = () => duplicateBy(DUPLICATE_OFFSET);
