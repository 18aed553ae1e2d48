import { BaseEdge, type Edge, type EdgeProps, ViewportPortal } from "@xyflow/react";
import { memo } from "react";
import type { Point, SceneWire } from "../types";
import { headingOf, isSame, minus, onGrid, plus, segmentsOf, sketched, svgPath } from "./geometry";
import { useCanvas } from "./store";

/** `reshaped` is the path that the user is giving the wire. */
export type WireEdge = Edge<{ wire: SceneWire; reshaped?: Point[] }, "wire">;

function Arrowhead({ path }: { path: Point[] }) {
  const last = segmentsOf(path).at(-1);
  if (!last) return null;
  const [dx, dy] = headingOf(last.start, last.end);
  return <polygon points="0,0 -8,-3 -8,3" transform={`matrix(${dx} ${dy} ${-dy} ${dx} ${last.end.join(" ")})`} />;
}

/** The server's path holds while its ends move together. Otherwise the wire is sketched. */
function shownPath({ path, points }: SceneWire, source: Point, target: Point): Point[] {
  const segments = segmentsOf(path);
  const first = segments[0];
  const last = segments.at(-1);
  if (!first || !last) return points;
  const shift = minus(source, first.start);
  if (isSame(shift, minus(target, last.end))) return points.map((point) => plus(point, shift));
  const from = { point: source, away: headingOf(first.start, first.end) };
  return sketched(from, { point: target, away: headingOf(last.end, last.start) });
}

export const WireLine = memo(({ sourceX, sourceY, targetX, targetY, data }: EdgeProps<WireEdge>) => {
  if (!data) return null;
  const source = onGrid([sourceX, sourceY]);
  const path = data.reshaped ?? shownPath(data.wire, source, onGrid([targetX, targetY]));
  const [start = source] = path;
  return (
    <>
      <BaseEdge path={svgPath(path)} interactionWidth={10} />
      <Arrowhead path={path} />
      {!isSame(start, source) && <circle cx={start[0]} cy={start[1]} r={2.6} />}
    </>
  );
});

/** The wire that is being drawn. */
export function Sketch() {
  const sketch = useCanvas((state) => state.sketch);
  if (!sketch) return null;
  return (
    <ViewportPortal>
      <svg className={sketch.isCaught ? "sketch caught" : "sketch"} aria-hidden="true">
        <path d={svgPath(sketch.path)} />
        {sketch.isCaught && <Arrowhead path={sketch.path} />}
      </svg>
    </ViewportPortal>
  );
}
