// The keys of the page.

import { useEffect } from "react";
import { edit } from "../editing";
import { enter, goOut } from "../navigating";
import { runByHand } from "../running";
import { save } from "../saving";
import { get, set } from "../state";
import { freePlace, renameBlock } from "./actions";
import { cancelDrag } from "./dragging";
import {
  copySelection,
  cutSelection,
  duplicate,
  flip,
  group,
  nudge,
  paste,
  removeSelection,
  selectAll,
  selectNothing,
} from "./selection";
import { useCanvas } from "./store";
import { middle, placeAt } from "./viewport";

const selectedBlock = () => get().view?.blocks.find(({ name }) => name === get().selected[0]);

function goIn(): void {
  const block = selectedBlock();
  if (block) enter(block);
}

function rename(): void {
  const block = selectedBlock();
  if (block) renameBlock(block);
}

function stepBack(): void {
  const { selected, wire } = get();
  if (cancelDrag()) return;
  if (selected.length || wire || useCanvas.getState().notes.length) selectNothing();
  else goOut();
}

/** The action, after what is being typed has been entered. A field does that when it loses the focus. */
const afterEntering = (action: () => void) => () => {
  if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
  action();
};

/** Where a shortcut works. By default that is anywhere outside the fields. */
type Reach = "everywhere" | "canvas";

type Shortcut = { does?: string; action: () => void; reach?: Reach };

/** Ctrl stands for ⌘ too. Those that say what they do are listed in the help. */
export const SHORTCUTS: Record<string, Shortcut> = {
  "Ctrl+Enter": { does: "Run", action: afterEntering(runByHand), reach: "everywhere" },
  "Ctrl+S": { does: "Save", action: afterEntering(() => save()), reach: "everywhere" },
  "Ctrl+Shift+S": { does: "Save as", action: afterEntering(() => set({ dialog: "save" })), reach: "everywhere" },
  "Ctrl+O": { does: "Open", action: () => set({ dialog: "open" }), reach: "everywhere" },
  "Ctrl+Z": { does: "Undo", action: () => edit("undo", {}) },
  "Ctrl+Y": { does: "Redo", action: () => edit("redo", {}) },
  "Ctrl+Shift+Z": { action: () => edit("redo", {}) },
  "Ctrl+A": { does: "Select all", action: selectAll },
  "Ctrl+C": { does: "Copy", action: copySelection },
  "Ctrl+X": { does: "Cut", action: cutSelection },
  "Ctrl+D": { does: "Duplicate", action: duplicate },
  F2: { does: "Rename", action: rename },
  "Ctrl+I": { does: "Flip", action: flip },
  "Ctrl+G": { does: "Make a subsystem", action: group },
  "Ctrl+ArrowDown": { does: "Go into the subsystem", action: goIn },
  Escape: { does: "Select nothing, then leave the subsystem", action: stepBack, reach: "canvas" },
  Delete: { does: "Remove", action: removeSelection },
  Backspace: { action: removeSelection, reach: "canvas" },
  ArrowLeft: { action: () => nudge(-1, 0), reach: "canvas" },
  ArrowRight: { action: () => nudge(1, 0), reach: "canvas" },
  ArrowUp: { action: () => nudge(0, -1), reach: "canvas" },
  ArrowDown: { action: () => nudge(0, 1), reach: "canvas" },
};

const isIn = ({ target }: Event, selector: string) => target instanceof Element && target.closest(selector) !== null;
const isInField = (event: Event) => isIn(event, "input:not([type=range]), textarea, select, dialog, [role=menu]");

function isWithin(reach: Reach | undefined, event: KeyboardEvent): boolean {
  if (reach === "everywhere") return true;
  if (isInField(event)) return false;
  return reach !== "canvas" || event.target === document.body || isIn(event, ".canvas");
}

/** Does what the key stands for, and returns whether it was a shortcut. */
function handleShortcut(event: KeyboardEvent): boolean {
  const key = event.key.length === 1 ? event.key.toUpperCase() : event.key;
  const hasControl = event.ctrlKey || event.metaKey;
  const shortcut = SHORTCUTS[`${hasControl ? "Ctrl+" : ""}${event.shiftKey ? "Shift+" : ""}${key}`];
  const copiesText = key === "C" && Boolean(getSelection()?.toString());
  if (!shortcut || !isWithin(shortcut.reach, event) || copiesText) return false;

  event.preventDefault();
  event.stopPropagation();
  shortcut.action();
  return true;
}

let pointer: { clientX: number; clientY: number } | null = null; // while it is over the canvas

export function trackPointer(event: typeof pointer): void {
  pointer = event && { clientX: event.clientX, clientY: event.clientY };
}

const here = () => (pointer ? placeAt(pointer) : middle());

function onKey(event: KeyboardEvent): void {
  if (handleShortcut(event) || isInField(event) || event.ctrlKey || event.metaKey || event.altKey) return;
  if (!/^[a-z]$/i.test(event.key)) return;
  event.preventDefault();
  useCanvas.setState({ search: { start: event.key, place: here() } });
}

function onPaste(event: ClipboardEvent): void {
  if (!isInField(event)) paste(event.clipboardData?.getData("text") ?? "", freePlace(here()));
}

export function useKeys(): void {
  useEffect(() => {
    const listening = new AbortController();
    addEventListener("keydown", onKey, { capture: true, signal: listening.signal });
    addEventListener("paste", onPaste, { signal: listening.signal });
    return () => listening.abort();
  }, []);
}
