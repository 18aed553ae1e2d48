// What the canvas keeps while the user draws.

import { useEditor } from "../state";
import { documentStore } from "../stores";
import type { PaletteEntry, Point, Port, SceneBlock, SceneWire } from "../types";
import type { Direction, WireSpot } from "./geometry";

/** How a new block is wired: after an output, before an input, or into the wires that end at these inputs. */
export type Link = { direction?: Direction; source?: Port; branch_at?: Point; target?: Port; into?: Port[] };

/** The search for a block to add at this place, or to put in the place of another. */
export type Search = { start: string; place: Point; link?: Link; replaces?: string };

/** A text that is typed on the canvas. `commit` resolves to why it was refused, or null. */
export type Writing = {
  label: string;
  text: string;
  place: Point;
  isNote?: boolean;
  commit: (text: string) => Promise<string | null>;
};

export type MenuSubject = { block?: SceneBlock; spot?: WireSpot; note?: number };

const IDLE = {
  /** The selected notes, by their indices. */
  notes: [] as number[],
  search: null as Search | null,
  writing: null as Writing | null,
  menu: null as (MenuSubject & { place: Point }) | null,
  /** The wire that is being drawn, and whether its loose end has found something to hold on to. */
  sketch: null as { path: Point[]; isCaught: boolean } | null,
  /** The wires that the block under the pointer would be dropped into. */
  receiving: [] as SceneWire[],
  /** The paths and places that the user has given, until the server has taken them. They go by the elements' ids. */
  reshaped: {} as Record<string, Point[]>,
  dropped: {} as Record<string, Point>,
  /** What is being dragged from the palette. */
  carried: null as PaletteEntry | null,
};

export const useCanvas = documentStore("canvas", IDLE);

useEditor.subscribe(({ view }, { view: earlier }) => {
  if (view?.level.length !== earlier?.level.length) useCanvas.setState(IDLE);
  else if (view?.annotations.length !== earlier?.annotations.length) useCanvas.setState({ notes: [] });
});

/** Shows these paths or places until the request has been answered. */
export async function showUntil<Key extends "reshaped" | "dropped">(
  key: Key,
  shown: (typeof IDLE)[Key],
  request: Promise<unknown>,
): Promise<void> {
  useCanvas.setState((state) => ({ [key]: { ...state[key], ...shown } }));
  await request;
  useCanvas.setState((state) => ({
    [key]: Object.fromEntries(Object.entries(state[key]).filter(([id, value]) => shown[id] !== value)),
  }));
}

/** A block may be called "constructor", which every object has. */
export const droppedAt = (dropped: Record<string, Point>, id: string) =>
  Object.hasOwn(dropped, id) ? dropped[id] : undefined;
