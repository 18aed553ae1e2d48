import {
  applyNodeChanges,
  Background,
  type Connection,
  Controls,
  type EdgeChange,
  type NodeChange,
  ReactFlow,
  SelectionMode,
  useReactFlow,
} from "@xyflow/react";
import { type DragEvent, useEffect, useEffectEvent, useMemo, useRef, useState } from "react";
import { edit } from "../editing";
import { enter } from "../navigating";
import { plot } from "../running";
import { get, isStale, pathOf, set, useEditor } from "../state";
import type { Point } from "../types";
import { type BlockNode, BlockSymbol, idOf, nameOf } from "./BlockNode";
import { edgesOf, nodesOf } from "./elements";
import { handleShortcut, isInField } from "./keys";
import { add, DRAGGED_KIND, freePlace, useMiddle } from "./Palette";
import { QuickAdd, type Typing } from "./QuickAdd";
import { paste } from "./selection";
import { type WireEdge, WireLine } from "./WireEdge";

const NODE_TYPES = { block: BlockSymbol };
const EDGE_TYPES = { wire: WireLine };
const CENTRE: Point = [0.5, 0.5];
const GRID: Point = [10, 10];
export const FIT = { maxZoom: 1.3, padding: { x: "60px", y: "36px" } } as const; // Wires and captions need room.
const PAN_BUTTONS = [1, 2];
const ADDING_KEYS = ["Shift", "Control", "Meta"];

function connect({ source, sourceHandle, target, targetHandle }: Connection): void {
  edit("connect", {
    source: [nameOf(source), nameOf(sourceHandle ?? "")],
    target: [nameOf(target), nameOf(targetHandle ?? "")],
  });
}

function drop(_: unknown, moved: BlockNode[]): void {
  const places = moved.map(({ data, position }) => [data.block.name, [position.x, position.y]]);
  edit("move", { places: Object.fromEntries(places) });
}

const dropNode = (event: unknown, _: BlockNode, moved: BlockNode[]) => drop(event, moved);
const enterNode = (_: unknown, node: BlockNode) => enter(node.data.block);

function selectBlocks(changes: NodeChange<BlockNode>[]): void {
  const selections = changes.filter((change) => change.type === "select");
  if (!selections.length) return;
  const selected = new Set(get().selected);
  for (const change of selections) {
    if (change.selected) selected.add(nameOf(change.id));
    else selected.delete(nameOf(change.id));
  }
  set({ selected: [...selected], wire: selected.size ? null : get().wire });
}

/** A wire counts only if it is chosen alone, and not with the blocks at its ends. */
function selectWire(changes: EdgeChange<WireEdge>[]): void {
  const chosen = changes.filter((change) => change.type === "select").find((change) => change.selected);
  queueMicrotask(() => {
    const { view, selected } = get();
    const clicked = view?.wires.find(({ target }) => idOf(target.join(".")) === chosen?.id);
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
  const wire = useEditor((state) => state.wire?.target.join(".") ?? "");
  const [nodes, setNodes] = useState<BlockNode[]>([]);
  const [edges, setEdges] = useState<WireEdge[]>([]);
  useEffect(() => {
    if (!view) return;
    const problems = failure ? [...checked.problems, failure] : checked.problems;
    setNodes((old) => nodesOf(old, view, { ...checked, problems }, selected));
    setEdges((old) => edgesOf(old, view, checked.loops, probes, wire));
  }, [view, checked, failure, selected, probes, wire]);
  const onNodesChange = useMemo(
    () => (changes: NodeChange<BlockNode>[]) => {
      setNodes((old) => applyNodeChanges(changes, old));
      selectBlocks(changes);
    },
    [],
  );
  return { nodes, edges, onNodesChange };
}

export function Canvas() {
  const elements = useElements();
  const level = useEditor((state) => state.view?.level.join("/"));
  const flow = useReactFlow();
  const middle = useMiddle();
  const pointer = useRef<Point | null>(null);
  const [typing, setTyping] = useState<Typing | null>(null);

  const placeAt = ([x, y]: Point): Point => {
    const place = flow.screenToFlowPosition({ x, y });
    return [place.x, place.y];
  };
  const here = () => (pointer.current ? placeAt(pointer.current) : middle());
  const startTyping = (start: string) => {
    const place = here();
    const { x, y } = flow.flowToScreenPosition({ x: place[0], y: place[1] });
    setTyping({ start, place, screen: [x, y] });
  };
  const onKey = useEffectEvent((event: KeyboardEvent) => {
    if (handleShortcut(event) || isInField(event) || event.ctrlKey || event.metaKey || event.altKey) return;
    if (!/^[a-z]$/i.test(event.key)) return;
    event.preventDefault();
    startTyping(event.key);
  });
  const onPaste = useEffectEvent((event: ClipboardEvent) => {
    if (!isInField(event)) paste(event.clipboardData?.getData("text") ?? "", freePlace(here()));
  });
  useEffect(() => {
    const listening = new AbortController();
    addEventListener("keydown", (event) => onKey(event), { capture: true, signal: listening.signal });
    addEventListener("paste", (event) => onPaste(event), { signal: listening.signal });
    return () => listening.abort();
  }, []);
  useEffect(() => {
    if (level !== undefined && get().view?.blocks.length) flow.fitView(FIT);
  }, [level, flow]);

  const onDrop = (event: DragEvent) => {
    event.preventDefault();
    const kind = event.dataTransfer.getData(DRAGGED_KIND);
    if (kind) add(kind, placeAt([event.clientX, event.clientY]));
  };
  return (
    <main className="canvas">
      <ReactFlow
        {...elements}
        nodeTypes={NODE_TYPES}
        edgeTypes={EDGE_TYPES}
        nodeOrigin={CENTRE}
        snapToGrid
        snapGrid={GRID}
        minZoom={0.05}
        maxZoom={4}
        selectionOnDrag
        selectionMode={SelectionMode.Partial}
        selectionKeyCode={null}
        multiSelectionKeyCode={ADDING_KEYS}
        deleteKeyCode={null}
        panOnDrag={PAN_BUTTONS}
        zoomOnDoubleClick={false}
        onEdgesChange={selectWire}
        onConnect={connect}
        onNodeDragStop={dropNode}
        onSelectionDragStop={drop}
        onNodeDoubleClick={enterNode}
        onDoubleClick={(event) => (event.target as Element).matches(".react-flow__pane") && startTyping("")}
        onDragOver={(event) => event.preventDefault()}
        onDrop={onDrop}
        onPointerMove={(event) => {
          pointer.current = [event.clientX, event.clientY];
        }}
        onPointerLeave={() => {
          pointer.current = null;
        }}
      >
        <Background gap={20} />
        <Controls showInteractive={false} fitViewOptions={FIT} orientation="horizontal" />
      </ReactFlow>
      {!elements.nodes.length && <p className="empty">Type a block's name, such as “step”, or drag one in.</p>}
      {typing && <QuickAdd {...typing} close={() => setTyping(null)} />}
    </main>
  );
}
