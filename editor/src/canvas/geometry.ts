// Points, ports and right-angled paths, in the diagram's own coordinates.

import type { Point, SceneBlock, ScenePin, SceneWire } from "../types";

export type Direction = "right" | "left" | "up" | "down";

export const GRID = 10;
const STUB = 20; // of straight wire at a port

export const plus = (a: Point, b: Point, times = 1): Point => [a[0] + times * b[0], a[1] + times * b[1]];
export const minus = (a: Point, b: Point): Point => plus(a, b, -1);
export const distance = (a: Point, b: Point) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const isSame = (a: Point, b: Point) => a[0] === b[0] && a[1] === b[1];
export const onGrid = ([x, y]: Point): Point => [GRID * Math.round(x / GRID), GRID * Math.round(y / GRID)];
export const headingOf = (from: Point, to: Point): Point => [Math.sign(to[0] - from[0]), Math.sign(to[1] - from[1])];
export const placeOf = (block: SceneBlock, pin: ScenePin) => plus(block.at, pin.at);
export const svgPath = (points: Point[]) => `M${points.join("L")}`;

export function directionOf([dx, dy]: Point): Direction {
  if (dx) return dx > 0 ? "right" : "left";
  return dy > 0 ? "down" : "up";
}

export function covers({ at, half }: SceneBlock, [x, y]: Point, margin = 0): boolean {
  return Math.abs(x - at[0]) <= half[0] + margin && Math.abs(y - at[1]) <= half[1] + margin;
}

export type Segment = { index: number; start: Point; end: Point };

export function segmentsOf(path: Point[]): Segment[] {
  return path.slice(1).map((end, index) => ({ index, start: path[index] ?? end, end }));
}

const between = (value: number, a: number, b: number) => Math.min(Math.max(value, Math.min(a, b)), Math.max(a, b));

export function nearestOn({ start, end }: Segment, [x, y]: Point): Point {
  return [between(x, start[0], end[0]), between(y, start[1], end[1])];
}

/** The item that has the least measure, if that is within the limit. */
export function least<Item>(items: Item[], measure: (item: Item) => number, limit = Infinity): Item | undefined {
  let best: Item | undefined;
  let bound = limit;
  for (const item of items) {
    const value = measure(item);
    if (value < bound) [best, bound] = [item, value];
  }
  return best;
}

/** A spot on a wire. Its segment is one of the wire's whole path. */
export type WireSpot = { wire: SceneWire; segment: Segment; point: Point };

export function spotNear(wires: SceneWire[], point: Point, reach: number): WireSpot | undefined {
  const spots = wires.flatMap((wire) =>
    segmentsOf(wire.path).map((segment) => ({ wire, segment, point: nearestOn(segment, point) })),
  );
  const spot = least(spots, (candidate) => distance(candidate.point, point), reach);
  return spot && { ...spot, point: onGrid(spot.point) };
}

export const netOf = (wires: SceneWire[], wire: SceneWire) =>
  wires.filter(({ source }) => String(source) === String(wire.source));

/** The wires of the net that pass this spot, since they part only later. */
export function wiresThrough(wires: SceneWire[], { wire, point }: WireSpot): SceneWire[] {
  const passes = (segment: Segment) => isSame(nearestOn(segment, point), point);
  return netOf(wires, wire).filter(({ path }) => segmentsOf(path).some(passes));
}

/** Whether two segments run along each other for some length. */
export function overlap(first: Segment, second: Segment): boolean {
  const start = nearestOn(first, second.start);
  const end = nearestOn(first, second.end);
  return !isSame(start, end) && isSame(nearestOn(second, start), start) && isSame(nearestOn(second, end), end);
}

/** The ends and bends of a line. Where it doubles back, the spur is left out. */
function corners(points: Point[]): Point[] {
  const path: Point[] = [];
  for (const point of points) {
    const [before, last] = path.slice(-2);
    if (before && last && [0, 1].some((axis) => before[axis] === last[axis] && last[axis] === point[axis])) path.pop();
    if (String(path.at(-1)) !== String(point)) path.push(point);
  }
  return path;
}

/** The path with one segment moved sideways. At a port a stub stays. Null if the wire would leave a port backwards. */
export function withSegmentMoved(path: Point[], { index, start, end }: Segment, offset: Point): Point[] | null {
  const heading = headingOf(start, end);
  const stub = Math.min(STUB, GRID * Math.floor(distance(start, end) / 2 / GRID));
  const first = index === 0 ? plus(start, heading, stub) : start;
  const last = index === path.length - 2 ? plus(end, heading, -stub) : end;
  const middle = [first, plus(first, offset), plus(last, offset), last];
  const moved = corners([...path.slice(0, index + 1), ...middle, ...path.slice(index + 1)]);

  const endHeadings = (points: Point[]) =>
    String([0, -1].map((at) => segmentsOf(points).at(at)).map((part) => part && headingOf(part.start, part.end)));
  return endHeadings(moved) === endHeadings(path) ? moved : null;
}

/** An end of a wire that is being drawn. At a port, `away` leads away from the block. */
export type End = { point: Point; away?: Point };

/** A plain path between two ends, which is shown until the server has routed the wire. */
export function sketched(from: End, to: End): Point[] {
  const start = plus(from.point, from.away ?? [0, 0], GRID);
  const end = plus(to.point, to.away ?? [0, 0], GRID);
  const isAhead = ({ away, point }: End, other: Point) => !away || (other[0] - point[0]) * away[0] > 0;
  const leavesLevel = from.away ? isAhead(from, end) : false;
  const arrivesLevel = isAhead(to, start);
  const [middleX, middleY] = onGrid([(start[0] + end[0]) / 2, (start[1] + end[1]) / 2]);

  const viaX = (x: number): Point[] => [start, [x, start[1]], [x, end[1]], end];
  const viaY = (y: number): Point[] => [start, [start[0], y], [end[0], y], end];
  let bends = viaY(from.away?.[0] && to.away?.[0] ? Math.max(middleY, start[1] + 4 * GRID) : middleY);
  if (leavesLevel) bends = viaX(arrivesLevel ? middleX : end[0]);
  else if (arrivesLevel) bends = viaX(start[0]);
  return corners([from.point, ...bends, to.point]);
}
