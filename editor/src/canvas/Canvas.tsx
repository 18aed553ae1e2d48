import {
  applyNodeChanges,
  Background,
  ControlButton,
  Controls,
  type EdgeChange,
  type NodeChange,
  ReactFlow,
  SelectionMode,
} from "@xyflow/react";
import { type DragEvent, useCallback, useEffect, useState } from "react";
import { plot } from "../running";
import { get, isStale, pathOf, set, useEditor } from "../state";
import type { Point } from "../types";
import { addAt, drop, passesSignal, receiversAt, spotFor, spotUnder } from "./actions";
import { BlockSymbol, NoteText } from "./BlockNode";
import { ContextMenu } from "./ContextMenu";
import { type CanvasNode, edgesOf, nodesOf } from "./elements";
import { GRID, type WireSpot } from "./geometry";
import { nameOf, noteIndex, wireId } from "./ids";
import { trackPointer, useKeys } from "./keys";
import { onClick, onContextMenu, onDoubleClick, onPress } from "./pointer";
import { QuickAdd } from "./QuickAdd";
import { select } from "./selection";
import { useCanvas } from "./store";
import { fit, focusCanvas, MIN_ZOOM, placeAt, useLevelViews } from "./viewport";
import { Sketch, type WireEdge, WireLine } from "./WireEdge";
import { Writer } from "./Writer";

const NODE_TYPES = { block: BlockSymbol, note: NoteText };
const EDGE_TYPES = { wire: WireLine };
const CENTRE: Point = [0.5, 0.5];
const SNAP: Point = [GRID, GRID];
const PAN_BUTTONS = [1, 2];
const ADDING_KEYS = ["Shift", "Control", "Meta"];

function showReceivers(spot?: WireSpot): void {
  const receiving = receiversAt(spot);
  const ids = (wires: typeof receiving) => String(wires.map(wireId));
  if (ids(receiving) !== ids(useCanvas.getState().receiving)) useCanvas.setState({ receiving });
}

// A drag starts with the press, so that the block does not lag behind the pointer. A click is then a drag of no length.
let hasDragged = false;

function dragNodes(_: unknown, __: CanvasNode, moved: CanvasNode[]): void {
  hasDragged = true;
  showReceivers(spotUnder(moved));
}

function dropNodes(_: unknown, __: CanvasNode, moved: CanvasNode[]): void {
  if (hasDragged) drop(moved);
  hasDragged = false;
}

function carry(event: DragEvent): void {
  const { carried } = useCanvas.getState();
  if (!carried) return;
  event.preventDefault();
  showReceivers(passesSignal(carried) ? spotFor(placeAt(event)) : undefined);
}

function setDown(event: DragEvent): void {
  const { carried } = useCanvas.getState();
  event.preventDefault();
  if (carried) addAt(carried, placeAt(event));
  focusCanvas();
}

function selectNodes(changes: NodeChange<CanvasNode>[]): void {
  const selections = changes.filter((change) => change.type === "select");
  if (!selections.length) return;
  const names = new Set(get().selected);
  const notes = new Set(useCanvas.getState().notes);
  for (const { id, selected } of selections) {
    const index = noteIndex(id);
    const change = selected ? "add" : "delete";
    if (index === undefined) names[change](nameOf(id));
    else notes[change](index);
  }
  select([...names], [...notes]);
}

/** A wire counts only if it is chosen alone, and not with the blocks at its ends. */
function selectWire(changes: EdgeChange<WireEdge>[]): void {
  const chosen = changes.filter((change) => change.type === "select").find((change) => change.selected);
  queueMicrotask(() => {
    const { view, selected } = get();
    const clicked = view?.wires.find((wire) => wireId(wire) === chosen?.id);
    const wire = clicked && !selected.length ? clicked : null;
    set({ wire });
    if (wire) plot(pathOf(wire.source.join(".")));
  });
}

function useElements() {
  const view = useEditor((state) => state.view);
  const checked = useEditor((state) => state.checked);
  const failure = useEditor((state) => (isStale(state) ? null : state.run?.failure));
  const selected = useEditor((state) => state.selected);
  const probes = useEditor((state) => state.probes);
  const chosen = useEditor((state) => (state.wire ? wireId(state.wire) : ""));
  const notes = useCanvas((state) => state.notes);
  const dropped = useCanvas((state) => state.dropped);
  const reshaped = useCanvas((state) => state.reshaped);
  const receiving = useCanvas((state) => state.receiving);
  const [nodes, setNodes] = useState<CanvasNode[]>([]);
  const [edges, setEdges] = useState<WireEdge[]>([]);
  useEffect(() => {
    const problems = failure ? [...checked.problems, failure] : checked.problems;
    if (view) setNodes((old) => nodesOf(old, view, { checked: { ...checked, problems }, selected, notes, dropped }));
  }, [view, checked, failure, selected, notes, dropped]);
  useEffect(() => {
    if (view) setEdges((old) => edgesOf(old, view, { loops: checked.loops, probes, chosen, receiving, reshaped }));
  }, [view, checked, probes, chosen, receiving, reshaped]);
  const onNodesChange = useCallback((changes: NodeChange<CanvasNode>[]) => {
    const unknown = changes.filter((change) => change.type !== "dimensions"); // The server has given the sizes.
    if (unknown.length) setNodes((old) => applyNodeChanges(unknown, old));
    selectNodes(changes);
  }, []);
  return { nodes, edges, onNodesChange };
}

function Popups() {
  const search = useCanvas((state) => state.search);
  const writing = useCanvas((state) => state.writing);
  const menu = useCanvas((state) => state.menu);
  return (
    <>
      {search && <QuickAdd {...search} />}
      {writing && <Writer {...writing} />}
      {menu && <ContextMenu {...menu} />}
    </>
  );
}

export function Canvas() {
  const elements = useElements();
  useLevelViews();
  useKeys();
  return (
    <main
      className="canvas"
      tabIndex={-1}
      onPointerDownCapture={(event) => onPress(event.nativeEvent)}
      onClickCapture={(event) => onClick(event.nativeEvent)}
      onDoubleClick={(event) => onDoubleClick(event.nativeEvent)}
      onContextMenu={(event) => onContextMenu(event.nativeEvent)}
      onPointerMove={trackPointer}
      onPointerLeave={() => trackPointer(null)}
      onDragOver={carry}
      onDrop={setDown}
    >
      <ReactFlow
        {...elements}
        nodeTypes={NODE_TYPES}
        edgeTypes={EDGE_TYPES}
        nodeOrigin={CENTRE}
        nodeDragThreshold={0}
        snapToGrid
        snapGrid={SNAP}
        minZoom={MIN_ZOOM}
        maxZoom={4}
        selectionOnDrag
        selectionMode={SelectionMode.Partial}
        selectionKeyCode={null}
        multiSelectionKeyCode={ADDING_KEYS}
        deleteKeyCode={null}
        panOnDrag={PAN_BUTTONS}
        zoomOnDoubleClick={false}
        connectOnClick={false}
        onEdgesChange={selectWire}
        onNodeDrag={dragNodes}
        onNodeDragStop={dropNodes}
      >
        <Background gap={2 * GRID} />
        <Controls showInteractive={false} showFitView={false} orientation="horizontal">
          <ControlButton onClick={fit} title="Fit View" aria-label="Fit View">
            <svg viewBox="0 0 12 12" aria-hidden="true">
              <path d="M0 0h4v1.5H1.5V4H0zM8 0h4v4h-1.5V1.5H8zM0 8h1.5v2.5H4V12H0zM10.5 8H12v4H8v-1.5h2.5z" />
            </svg>
          </ControlButton>
        </Controls>
        <Sketch />
      </ReactFlow>
      {!elements.nodes.length && (
        <p className="empty">Type a block's name, such as “step”, drag one in, or double-click.</p>
      )}
      <Popups />
    </main>
  );
}
