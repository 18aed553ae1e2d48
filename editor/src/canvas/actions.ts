// Adding, moving and naming things on the canvas.

import { edit } from "../editing";
import { get } from "../state";
import type { PaletteEntry, Point, SceneBlock, SceneWire } from "../types";
import {
  covers,
  directionOf,
  GRID,
  headingOf,
  least,
  onGrid,
  plus,
  spotNear,
  type WireSpot,
  wiresThrough,
} from "./geometry";
import { idOf, nameOf, noteIndex } from "./ids";
import { followedNotes, making } from "./selection";
import { droppedAt, type Link, showUntil, useCanvas } from "./store";
import { fit } from "./viewport";

const CLEARANCE = 20; // between the centre of a new block and the others
const STEP_DOWN = 70; // from a place that is taken
const WIRE_REACH = 12; // A block that is dropped this near to a wire goes into it.
const MAGNET = 12; // A new block this near to another's row or column joins it.

/** The blocks where the user sees them. The server may not have heard of the last move yet. */
export function blocksInView(): SceneBlock[] {
  const { dropped } = useCanvas.getState();
  return (get().view?.blocks ?? []).map((block) => ({
    ...block,
    at: droppedAt(dropped, idOf(block.name)) ?? block.at,
  }));
}

/** This place, or the nearest below it that no block takes. */
export function freePlace(place: Point): Point {
  const isTaken = blocksInView().some((block) => covers(block, place, CLEARANCE));
  return isTaken ? freePlace(plus(place, [0, STEP_DOWN])) : place;
}

function inLine([x, y]: Point): Point {
  const centres = blocksInView().map(({ at }) => at);
  const column = least(centres, (at) => Math.abs(at[0] - x), MAGNET);
  const row = least(centres, (at) => Math.abs(at[1] - y), MAGNET);
  return onGrid([column?.[0] ?? x, row?.[1] ?? y]);
}

/** The spot on a wire that a block at this place would be dropped into. */
export const spotFor = (place: Point) => spotNear(get().view?.wires ?? [], place, WIRE_REACH);

export const receiversAt = (spot?: WireSpot) => (spot ? wiresThrough(get().view?.wires ?? [], spot) : []);

export function linkInto(spot: WireSpot) {
  const direction = directionOf(headingOf(spot.segment.start, spot.segment.end));
  return { into: receiversAt(spot).map(({ target }) => target), direction };
}

export const passesSignal = (entry: PaletteEntry) => entry.hasInput && entry.hasOutput;

export function add({ type, preset }: PaletteEntry, place: Point, link?: Link): void {
  const [x, y] = link ? place : freePlace(inLine(place));
  making(edit("add", { kind: type, preset, x, y, ...link }));
}

/** Adds a block where the user has pointed. If a wire runs there, the block goes into it. */
export function addAt(entry: PaletteEntry, place: Point): void {
  const spot = passesSignal(entry) ? spotFor(place) : undefined;
  add(entry, spot?.point ?? place, spot && linkInto(spot));
}

type Moved = { id: string; position: { x: number; y: number } };

/** A block goes into a wire if it is moved alone, and has no wires yet. */
export function spotUnder(moved: Moved[]): WireSpot | undefined {
  const { view } = get();
  const [node, ...others] = moved;
  const wanted = nameOf(node?.id ?? "");
  const block = view?.blocks.find(({ name }) => name === wanted);
  if (!node || others.length || !block?.inputs.length || !block.outputs.length) return;
  const isWired = view?.wires.some(({ source, target }) => source[0] === block.name || target[0] === block.name);
  return isWired ? undefined : spotFor([node.position.x, node.position.y]);
}

export function drop(moved: Moved[]): void {
  const dropped = Object.fromEntries(moved.map(({ id, position }): [string, Point] => [id, [position.x, position.y]]));
  const spot = spotUnder(moved);
  useCanvas.setState({ receiving: [] });
  if (spot && moved[0]) {
    const [x, y] = spot.point;
    showUntil("dropped", dropped, edit("splice", { name: nameOf(moved[0].id), x, y, ...linkInto(spot) }));
    return;
  }

  const places: [string, Point][] = [];
  const notes: [number, Point][] = [];
  for (const [id, place] of Object.entries(dropped)) {
    const index = noteIndex(id);
    if (index === undefined) places.push([nameOf(id), place]);
    else notes.push([index, place]);
  }
  showUntil("dropped", dropped, edit("move", { places: Object.fromEntries(places), notes }));
}

export const tidy = () => edit("tidy", {}).then(fit);

export function renameBlock({ name, at, half }: SceneBlock): void {
  const commit = (text: string) => edit("rename", { old: name, new: text.trim() });
  const place = plus(at, [-half[0], half[1]]);
  useCanvas.setState({ writing: { label: "Name of the block", text: name, place, commit } });
}

export function nameSignal({ source, signal }: SceneWire, near: Point): void {
  const commit = (text: string) => edit("record", { name: text.trim(), source });
  const place = plus(near, [0, -3 * GRID]);
  useCanvas.setState({ writing: { label: "Name of the signal", text: signal, place, commit } });
}

export function writeNote(near: Point): void {
  const [x, y] = onGrid(near);
  const commit = (text: string) => edit("annotate", { text, x, y });
  useCanvas.setState({ writing: { label: "Text of the note", text: "", place: [x, y], isNote: true, commit } });
}

export function rewriteNote(index: number): void {
  const note = get().view?.annotations[index];
  if (!note) return;
  const [x, y] = note.at;
  const followed = followedNotes([index]);
  const commit = (text: string) => edit("annotate", () => ({ text, x, y, index: followed()[0] }));
  useCanvas.setState({ writing: { label: "Text of the note", text: note.text, place: note.at, isNote: true, commit } });
}
