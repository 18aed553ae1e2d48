import { Handle, type Node, type NodeHandle, type NodeProps, Position } from "@xyflow/react";
import { createElement, memo } from "react";
import type { SceneAnnotation, SceneBlock, ScenePin, SceneShape } from "../types";
import { idOf } from "./ids";

export type Marks = { problems: string[]; ports: string[]; isLooped: boolean };
export type BlockNode = Node<{ block: SceneBlock; marks: Marks }, "block">;
export type NoteNode = Node<{ note: SceneAnnotation }, "note">;

const TEXT_DROP = 0.35; // from the middle of the letters to their base line, in their size

function drawn(shape: SceneShape) {
  if (shape.kind === "text") {
    const [x, y] = shape.at;
    const look = { fontSize: shape.size, textAnchor: shape.anchor, fontStyle: shape.italic ? "italic" : undefined };
    return (
      <text x={x} y={y + TEXT_DROP * shape.size} className={shape.tone} {...look}>
        {shape.text}
      </text>
    );
  }
  if (shape.kind === "circle")
    return <circle cx={shape.at[0]} cy={shape.at[1]} r={shape.radius} className={shape.tone} />;
  return createElement(shape.kind === "line" ? "polyline" : "polygon", {
    points: shape.points.join(" "),
    className: shape.tone,
  });
}

function sideOf({ away: [dx, dy] }: ScenePin): Position {
  if (dx) return dx > 0 ? Position.Right : Position.Left;
  return dy > 0 ? Position.Bottom : Position.Top;
}

/** Where the ports are. React Flow draws no wire to a node until it knows that, and its own measuring can be lost. */
export function handlesOf({ inputs, outputs, half }: SceneBlock): NodeHandle[] {
  const handle = (pin: ScenePin, type: "source" | "target") => ({
    id: idOf(pin.name),
    type,
    position: sideOf(pin),
    x: half[0] + pin.at[0],
    y: half[1] + pin.at[1],
  });
  return [...inputs.map((pin) => handle(pin, "target")), ...outputs.map((pin) => handle(pin, "source"))];
}

/** The arrow at a port without a wire. It points along the signal. */
function chevron({ at: [x, y], away: [dx, dy] }: ScenePin, isInput: boolean) {
  const points = isInput ? "6,-3.5 1,0 6,3.5" : "1,-3.5 6,0 1,3.5";
  return <polyline className="open-port" points={points} transform={`matrix(${dx} ${dy} ${-dy} ${dx} ${x} ${y})`} />;
}

export const BlockSymbol = memo(({ data: { block, marks } }: NodeProps<BlockNode>) => {
  const [halfWidth, halfHeight] = block.half;
  const handle = (pin: ScenePin, type: "source" | "target") => (
    <Handle
      key={`${type} ${pin.name}`}
      id={idOf(pin.name)}
      type={type}
      position={sideOf(pin)}
      isConnectableStart={false}
      title={`${block.name}.${pin.name}`}
      className={[marks.ports.includes(pin.name) && "faulty", !pin.isWired && "open"].filter(Boolean).join(" ")}
      style={{ left: halfWidth + pin.at[0], top: halfHeight + pin.at[1] }}
    />
  );
  const chevrons = [...block.inputs, ...block.outputs]
    .filter((pin) => !pin.isWired)
    .map((pin) => chevron(pin, block.inputs.includes(pin)));
  const classes = ["symbol", marks.problems.length && "faulty", marks.isLooped && "looped"].filter(Boolean);
  const tip = [block.type, ...marks.problems, ...(marks.isLooped ? ["It lies on an algebraic loop."] : [])];
  return (
    <div className={classes.join(" ")} title={tip.join("\n")}>
      <svg viewBox={`${-halfWidth} ${-halfHeight} ${2 * halfWidth} ${2 * halfHeight}`} aria-hidden="true">
        {createElement("g", null, ...block.shapes.map(drawn), ...chevrons)}
      </svg>
      {block.inputs.map((pin) => handle(pin, "target"))}
      {block.outputs.map((pin) => handle(pin, "source"))}
    </div>
  );
});

export const NoteText = memo(({ data: { note } }: NodeProps<NoteNode>) => <div className="note">{note.text}</div>);
