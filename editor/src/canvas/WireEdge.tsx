import { BaseEdge, type Edge, type EdgeProps, getSmoothStepPath, Position } from "@xyflow/react";
import { memo } from "react";
import type { Point, SceneWire } from "../types";

/** `from` is where its source stood when the server laid it. */
export type WireEdge = Edge<{ wire: SceneWire; from: Point }, "wire">;

const TURNS = { [Position.Left]: 0, [Position.Top]: 90, [Position.Right]: 180, [Position.Bottom]: 270 };
const NEAR = 3; // pixels
const isAt = (point: Point | undefined, x: number, y: number) => point && Math.hypot(point[0] - x, point[1] - y) < NEAR;

/** The server's path holds until one of its ends moves. */
export const WireLine = memo((props: EdgeProps<WireEdge>) => {
  const { sourceX, sourceY, targetX, targetY, targetPosition, data } = props;
  const points = data?.wire.points;
  const isLaid = points && isAt(data.from, sourceX, sourceY) && isAt(points.at(-1), targetX, targetY);
  const path = isLaid ? `M${points.join("L")}` : getSmoothStepPath({ ...props, borderRadius: 0 })[0];
  const branch = isLaid && !isAt(points[0], sourceX, sourceY) ? points[0] : undefined;
  const [x, y] = (isLaid && points.at(-1)) || [targetX, targetY];
  return (
    <>
      <BaseEdge path={path} interactionWidth={10} />
      <polygon points="0,0 -8,-3 -8,3" transform={`translate(${x} ${y}) rotate(${TURNS[targetPosition]})`} />
      {branch && <circle cx={branch[0]} cy={branch[1]} r={2.6} />}
    </>
  );
});
