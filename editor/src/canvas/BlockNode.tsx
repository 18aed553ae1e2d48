import { Handle, type Node, type NodeProps, Position, useUpdateNodeInternals } from "@xyflow/react";
import { createElement, memo, useEffect, useRef } from "react";
import type { SceneBlock, ScenePin, SceneShape } from "../types";

export type Marks = { problems: string[]; ports: string[]; isLooped: boolean };
export type BlockNode = Node<{ block: SceneBlock; marks: Marks }, "block">;

const TEXT_DROP = 0.35; // from the middle of the letters to their base line, in their size

/** React Flow puts ids into selectors, where a name's quotes would do harm. */
export const idOf = (name: string) => name.replace(/[^A-Za-z0-9]/g, (letter) => `_${letter.charCodeAt(0)}_`);
export const nameOf = (id: string) => id.replace(/_(\d+)_/g, (_, code) => String.fromCharCode(Number(code)));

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

export const BlockSymbol = memo(({ id, data: { block, marks } }: NodeProps<BlockNode>) => {
  const [halfWidth, halfHeight] = block.half;
  const pins = JSON.stringify([block.inputs, block.outputs]);
  const measured = useRef(pins);
  const measure = useUpdateNodeInternals();
  useEffect(() => {
    if (measured.current !== pins) measure(id);
    measured.current = pins;
  }, [id, pins, measure]);

  const handle = (pin: ScenePin, type: "source" | "target") => (
    <Handle
      key={`${type} ${pin.name}`}
      id={idOf(pin.name)}
      type={type}
      position={sideOf(pin)}
      title={`${block.name}.${pin.name}`}
      className={marks.ports.includes(pin.name) ? "faulty" : undefined}
      style={{ left: halfWidth + pin.at[0], top: halfHeight + pin.at[1] }}
    />
  );
  const classes = ["symbol", marks.problems.length && "faulty", marks.isLooped && "looped"].filter(Boolean);
  const tip = [block.type, ...marks.problems, ...(marks.isLooped ? ["It lies on an algebraic loop."] : [])];
  return (
    <div className={classes.join(" ")} title={tip.join("\n")}>
      <svg viewBox={`${-halfWidth} ${-halfHeight} ${2 * halfWidth} ${2 * halfHeight}`} aria-hidden="true">
        {createElement("g", null, ...block.shapes.map(drawn))}
      </svg>
      {block.inputs.map((pin) => handle(pin, "target"))}
      {block.outputs.map((pin) => handle(pin, "source"))}
    </div>
  );
});
