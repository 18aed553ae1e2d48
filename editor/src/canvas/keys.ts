import { edit, goTo } from "../editing";
import { enter } from "../navigating";
import { runByHand } from "../running";
import { save } from "../saving";
import { get, set } from "../state";
import { copySelection, removeSelection } from "./selection";

const GRID = 10;

function nudge(dx: number, dy: number): void {
  const { view, selected } = get();
  if (view && selected.length) edit("shift", { names: selected, x: GRID * dx, y: GRID * dy });
}

function goIn(): void {
  const { view, selected } = get();
  const block = view?.blocks.find(({ name }) => name === selected[0]);
  if (block) enter(block);
}

function goOut(): void {
  const { view, selected, wire } = get();
  if (selected.length || wire) set({ selected: [], wire: null });
  else if (view?.level.length) goTo(view.level.slice(0, -1));
}

/** The action, after what is being typed has been entered. A field does that when it loses the focus. */
const afterEntering = (action: () => void) => () => {
  if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
  action();
};

export const flip = () => edit("flip", { names: get().selected });
export const group = () => edit("group", { names: get().selected });

type Shortcut = { does?: string; action: () => void; inFields?: boolean };

/** Ctrl stands for ⌘ too. Those that say what they do are listed in the help. */
export const SHORTCUTS: Record<string, Shortcut> = {
  "Ctrl+Enter": { does: "Run", action: afterEntering(runByHand), inFields: true },
  "Ctrl+S": { does: "Save", action: afterEntering(() => save()), inFields: true },
  "Ctrl+Shift+S": { does: "Save as", action: afterEntering(() => set({ dialog: "save" })), inFields: true },
  "Ctrl+O": { does: "Open", action: () => set({ dialog: "open" }), inFields: true },
  "Ctrl+Z": { does: "Undo", action: () => edit("undo", {}) },
  "Ctrl+Y": { does: "Redo", action: () => edit("redo", {}) },
  "Ctrl+Shift+Z": { action: () => edit("redo", {}) },
  "Ctrl+A": { does: "Select all", action: () => set({ selected: get().view?.blocks.map(({ name }) => name) ?? [] }) },
  "Ctrl+C": { does: "Copy", action: copySelection },
  "Ctrl+X": { does: "Cut", action: () => copySelection().then(removeSelection) },
  "Ctrl+I": { does: "Flip", action: flip },
  "Ctrl+G": { does: "Make a subsystem", action: group },
  "Ctrl+ArrowDown": { does: "Go into the subsystem", action: goIn },
  Escape: { does: "Select nothing, then leave the subsystem", action: goOut },
  Delete: { does: "Remove", action: removeSelection },
  Backspace: { action: removeSelection },
  ArrowLeft: { action: () => nudge(-1, 0) },
  ArrowRight: { action: () => nudge(1, 0) },
  ArrowUp: { action: () => nudge(0, -1) },
  ArrowDown: { action: () => nudge(0, 1) },
};

export function isInField({ target }: Event): boolean {
  return target instanceof Element && target.closest("input:not([type=range]), textarea, select, dialog") !== null;
}

/** Does what the key stands for, and returns whether it was a shortcut. */
export function handleShortcut(event: KeyboardEvent): boolean {
  const key = event.key.length === 1 ? event.key.toUpperCase() : event.key;
  const hasControl = event.ctrlKey || event.metaKey;
  const shortcut = SHORTCUTS[`${hasControl ? "Ctrl+" : ""}${event.shiftKey ? "Shift+" : ""}${key}`];
  if (!shortcut) return false;

  const isOnCanvas = event.target === document.body || (event.target as Element).closest(".canvas") !== null;
  const isAllowed = shortcut.inFields || (!isInField(event) && (isOnCanvas || hasControl));
  const copiesText = key === "C" && Boolean(getSelection()?.toString());
  if (!isAllowed || copiesText) return false;

  event.preventDefault();
  event.stopPropagation();
  shortcut.action();
  return true;
}
