// What a press, a double click and the right button do, by what is under the pointer.

import { afterEdits } from "../jobs";
import { enter } from "../navigating";
import { plot } from "../running";
import { get, pathOf, set } from "../state";
import type { Point, Port, SceneBlock } from "../types";
import { nameSignal, renameBlock, rewriteNote } from "./actions";
import { type Drag, follow, hasMoved } from "./dragging";
import { minus, onGrid, plus, spotNear } from "./geometry";
import { idOf, nameOf, noteIndex, wireId } from "./ids";
import { duplicateBy, select } from "./selection";
import { type MenuSubject, useCanvas } from "./store";
import { middle, placeAt } from "./viewport";
import { branchFrom, segmentDrag, wireFromPort } from "./wiring";

const LEFT = 0;
const RIGHT = 2;

/** What the pointer is on. `port` is on the side `side` of the block. */
type Hit = MenuSubject & { port?: Port; side: "inputs" | "outputs" };

const closest = (event: Event, selector: string) => (event.target as Element).closest<HTMLElement>(selector);

function hitBy(event: MouseEvent): Hit {
  const { blocks = [], wires = [] } = get().view ?? {};
  const id = closest(event, ".react-flow__node")?.dataset.id ?? "";
  const edge = closest(event, ".react-flow__edge")?.dataset.id;
  const handle = closest(event, ".react-flow__handle");
  const block = blocks.find(({ name }) => idOf(name) === id);
  const wire = wires.filter((candidate) => wireId(candidate) === edge);
  return {
    block,
    note: noteIndex(id),
    spot: spotNear(wire, placeAt(event), Infinity),
    port: block && handle ? [block.name, nameOf(handle.dataset.handleid ?? "")] : undefined,
    side: handle?.classList.contains("source") ? "outputs" : "inputs",
  };
}

const isOnDiagram = (event: Event) => closest(event, ".react-flow__pane") !== null;

/** Dragging a block with the right button copies it, with the others that are selected. */
function copyDrag(block: SceneBlock, start: Point): Drag {
  const [dx, dy] = block.half;
  const outline: Point[] = [
    [-dx, -dy],
    [dx, -dy],
    [dx, dy],
    [-dx, dy],
    [-dx, -dy],
  ];
  const offsetTo = (place: Point) => onGrid(minus(place, start));
  return {
    move(place) {
      const path = outline.map((corner) => plus(corner, plus(block.at, offsetTo(place))));
      useCanvas.setState({ sketch: { path, isCaught: false } });
    },
    release(place) {
      if (!get().selected.includes(block.name)) select([block.name]);
      duplicateBy(offsetTo(place));
    },
    clear: () => useCanvas.setState({ sketch: null }),
  };
}

function dragFor(event: PointerEvent): Drag | undefined {
  const { block, spot, port, side } = hitBy(event);
  const isBranching = event.button === RIGHT || event.ctrlKey || event.metaKey;
  if (port) return wireFromPort(port, side);
  if (spot) return isBranching ? branchFrom(spot) : segmentDrag(spot);
  if (block && event.button === RIGHT) return copyDrag(block, placeAt(event));
}

function openMenu({ block, spot, note }: MenuSubject, place: Point): void {
  if (block && !get().selected.includes(block.name)) select([block.name]);
  if (note !== undefined && !useCanvas.getState().notes.includes(note)) select([], [note]);
  if (spot) {
    select([]);
    set({ wire: spot.wire });
  }
  useCanvas.setState({ menu: { block, spot, note, place } });
}

export function onPress(press: PointerEvent): void {
  if (!isOnDiagram(press) || ![LEFT, RIGHT].includes(press.button)) return;
  const drag = dragFor(press);
  if (drag) follow(press, drag);
  if (press.button !== RIGHT) return;

  // The right button also pans, branches and copies, so its menu has to wait for the release.
  const hit = hitBy(press);
  const onRelease = (release: PointerEvent) => hasMoved(press, release) || openMenu(hit, placeAt(press));
  addEventListener("pointerup", onRelease, { once: true });
}

/** The menu key opens the menu at once. For the right button, see `onPress`. */
export function onContextMenu(event: MouseEvent): void {
  if (closest(event, "input, textarea")) return;
  event.preventDefault();
  if (event.button === RIGHT || closest(event, "[role=menu]")) return;
  // A Mac's Ctrl+click and a long touch point at something. The key means the selection, wherever the focus is.
  if (event.ctrlKey || (event as PointerEvent).pointerType === "touch") {
    openMenu(hitBy(event), placeAt(event));
    return;
  }
  const { view, selected, wire } = get();
  const block = view?.blocks.find(({ name }) => name === selected[0]);
  const spot = spotNear(wire ? [wire] : [], middle(), Infinity);
  const [note] = block ? [] : useCanvas.getState().notes;
  openMenu({ block, spot, note }, block?.at ?? spot?.point ?? middle());
}

export function onClick(event: MouseEvent): void {
  const { port, side } = hitBy(event);
  if (port && side === "outputs") plot(pathOf(port.join(".")));
}

async function showParameters(): Promise<void> {
  await afterEdits();
  requestAnimationFrame(() => {
    const [name, first] = document.querySelectorAll<HTMLInputElement>(".inspector input:not([type=checkbox])");
    (first ?? name)?.select();
  });
}

export function onDoubleClick(event: MouseEvent): void {
  if (!isOnDiagram(event)) return;
  const { block, spot, note } = hitBy(event);
  if (block && closest(event, ".caption")) renameBlock(block);
  else if (block?.opens) enter(block);
  else if (block) showParameters();
  else if (spot) nameSignal(spot.wire, spot.point);
  else if (note !== undefined) rewriteNote(note);
  else useCanvas.setState({ search: { start: "", place: placeAt(event) } });
}
