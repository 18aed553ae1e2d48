// React Flow's nodes and edges, from the server's view. Whatever has not changed stays the same object.

import type { Checked, DocumentView, Point, ShownProblem } from "../types";
import { type BlockNode, idOf, type Marks } from "./BlockNode";
import type { WireEdge } from "./WireEdge";

function reusing<T extends { id: string }>(old: T[], made: T[]): T[] {
  const known = new Map(old.map((element) => [element.id, element]));
  return made.map((element) => {
    const earlier = known.get(element.id);
    const merged = { ...earlier, ...element };
    return earlier && JSON.stringify(earlier) === JSON.stringify(merged) ? earlier : merged;
  });
}

/** Whether the path is that of the block, or of one inside it. */
const holds = (block: string, path: string) => path === block || path.startsWith(`${block}/`);
const pathIn = (view: DocumentView, name: string) => [...view.level, name].join("/");

function marksOf(path: string, problems: ShownProblem[], loops: string[][]): Marks {
  const own = problems.filter((problem) => holds(path, problem.block));
  return {
    problems: own.map((problem) => problem.text),
    ports: own.filter((problem) => problem.block === path).map((problem) => problem.port ?? ""),
    isLooped: loops.some((loop) => loop.some((member) => holds(path, member))),
  };
}

export function nodesOf(
  old: BlockNode[],
  view: DocumentView,
  { problems, loops }: Checked,
  selected: string[],
): BlockNode[] {
  const dragged = new Map(old.filter((node) => node.dragging).map((node) => [node.id, node.position]));
  const chosen = new Set(selected);
  const made = view.blocks.map(
    (block): BlockNode => ({
      id: idOf(block.name),
      type: "block",
      position: dragged.get(idOf(block.name)) ?? { x: block.at[0], y: block.at[1] },
      width: 2 * block.half[0],
      height: 2 * block.half[1],
      selected: chosen.has(block.name),
      ariaLabel: `Block ${block.name}`,
      data: { block, marks: marksOf(pathIn(view, block.name), problems, loops) },
    }),
  );
  return reusing(old, made);
}

export function edgesOf(
  old: WireEdge[],
  view: DocumentView,
  loops: string[][],
  probes: string[],
  chosen: string,
): WireEdge[] {
  const blocks = new Map(view.blocks.map((block) => [block.name, block]));
  const made = view.wires.map((wire): WireEdge => {
    const source = wire.source.join(".");
    const target = wire.target.join(".");
    const block = blocks.get(wire.source[0]);
    const pin = block?.outputs.find(({ name }) => name === wire.source[1]);
    const from: Point = block && pin ? [block.at[0] + pin.at[0], block.at[1] + pin.at[1]] : [0, 0];
    const ends = [wire.source[0], wire.target[0]].map((name) => pathIn(view, name));
    const isLooped = loops.some((loop) => ends.every((end) => loop.some((member) => holds(end, member))));
    const plottedClass = probes.includes(pathIn(view, source)) ? "plotted" : "";
    return {
      id: idOf(target),
      type: "wire",
      source: idOf(wire.source[0]),
      sourceHandle: idOf(wire.source[1]),
      target: idOf(wire.target[0]),
      targetHandle: idOf(wire.target[1]),
      selected: target === chosen,
      className: isLooped ? "looped" : plottedClass,
      ariaLabel: `Wire from ${source} to ${target}`,
      data: { wire, from },
    };
  });
  return reusing(old, made);
}
