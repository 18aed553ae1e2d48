// Drawing a wire from a port or from another wire, and dragging a wire's segments.

import { edit } from "../editing";
import { get } from "../state";
import type { Point, Port, SceneBlock, ScenePin, SceneWire } from "../types";
import { blocksInView } from "./actions";
import type { Drag } from "./dragging";
import {
  covers,
  type Direction,
  distance,
  type End,
  GRID,
  least,
  minus,
  netOf,
  onGrid,
  overlap,
  placeOf,
  segmentsOf,
  sketched,
  spotNear,
  type WireSpot,
  withSegmentMoved,
} from "./geometry";
import { wireId } from "./ids";
import { type Link, showUntil, useCanvas } from "./store";
import { zoom } from "./viewport";

// Distances on the screen, in pixels
const ON_PORT = 6; // This near, a port takes the wire even if it has one.
const NEAR_PORT = 16;
const NEAR_WIRE = 8;
const LEAST_LOOSE_WIRE = 16; // A shorter one that ends nowhere was a slip.

type Side = "inputs" | "outputs";
/** An end that is on a port. One without `away` is on a wire from that port. */
type Hold = End & { port: Port };

const wires = () => get().view?.wires ?? [];
const wireTo = (port: Port) => wires().find(({ target }) => String(target) === String(port));

const holdOn = (block: SceneBlock, pin: ScenePin): Hold => ({
  port: [block.name, pin.name],
  point: placeOf(block, pin),
  away: pin.away,
});

const holdsOf = (block: SceneBlock, side: Side) => block[side].map((pin) => holdOn(block, pin));

function holdAt([name, port]: Port, side: Side): Hold | undefined {
  const block = blocksInView().find((candidate) => candidate.name === name);
  return block && holdsOf(block, side).find((hold) => hold.port[1] === port);
}

/** The port that takes a wire released here. On a block's body that is its nearest free one, or its only one. */
function portNear(place: Point, side: Side, origin: string): Hold | undefined {
  const near = blocksInView().filter((block) => covers(block, place, NEAR_PORT / zoom()));
  const holds = near.flatMap((block) => holdsOf(block, side));
  const gap = (hold: Hold) => distance(hold.point, place) * zoom();
  const isFree = (hold: Hold) => side === "outputs" || !wireTo(hold.port);

  const body = near.filter((block) => block.name !== origin && covers(block, place)).at(-1);
  const ofBody = body ? holdsOf(body, side) : [];
  // Of ports that are about as near, as round a Sum, the first is taken.
  const roughGap = (hold: Hold) => Math.round(distance(hold.point, place) / GRID);
  const onBody = ofBody.length === 1 ? ofBody[0] : least(ofBody.filter(isFree), roughGap);
  return least(holds, gap, ON_PORT * Math.min(zoom(), 1)) ?? onBody ?? least(holds.filter(isFree), gap, NEAR_PORT);
}

function sourceNear(place: Point, target: Port): Hold | undefined {
  const others = wires().filter((wire) => String(wire.target) !== String(target));
  const spot = spotNear(others, place, NEAR_WIRE / zoom());
  const port = portNear(place, "outputs", target[0]);
  const isOnPort = port && distance(port.point, place) * zoom() < ON_PORT;
  return spot && !isOnPort ? { port: spot.wire.source, point: spot.point } : port;
}

function connect(source: Hold, target: Hold, moved?: Port): void {
  const request = edit("connect", {
    source: source.port,
    target: target.port,
    branch_at: source.away ? null : source.point,
    instead_of: moved,
  });
  const sketch = { path: sketched(source, target), isCaught: true };
  useCanvas.setState({ sketch });
  request.then(() => useCanvas.getState().sketch === sketch && clearSketch());
}

const clearSketch = () => useCanvas.setState({ sketch: null });

function showSketch(source: End, target: End, isCaught: boolean): void {
  useCanvas.setState({ sketch: { path: sketched(source, target), isCaught } });
}

/** A loose end is on the grid, and in line with the other end if it nearly is. */
function looseEnd(place: Point, { point }: End): End {
  const [dx, dy] = minus(place, point);
  return { point: onGrid([Math.abs(dx) < GRID ? point[0] : place[0], Math.abs(dy) < GRID ? point[1] : place[1]]) };
}

/** A wire that ends in the open asks for a block to end at. */
function offerBlock(fixed: Hold, place: Point, link: Link): void {
  const isOpen = !blocksInView().some((block) => covers(block, place));
  if (!isOpen || distance(fixed.point, place) * zoom() < LEAST_LOOSE_WIRE) return;
  const loose = looseEnd(place, fixed);
  if (link.source) showSketch(fixed, loose, false);
  else showSketch(loose, fixed, false);
  useCanvas.setState({ search: { start: "", place: loose.point, link } });
}

const wayFrom = (start: Point, end: Point): Direction => (end[0] < start[0] - GRID ? "left" : "right");

function fromSource(source: Hold): Drag {
  const origin = source.away ? source.port[0] : "";
  return {
    move(place) {
      const target = portNear(place, "inputs", origin);
      showSketch(source, target ?? looseEnd(place, source), Boolean(target));
    },
    release(place) {
      const target = portNear(place, "inputs", origin);
      if (target) return connect(source, target);
      const branch = source.away ? {} : { branch_at: source.point };
      offerBlock(source, place, { source: source.port, direction: wayFrom(source.point, place), ...branch });
    },
    clear: clearSketch,
  };
}

/** From an input, a wire is drawn back to an output or to another wire. Its present wire can be taken elsewhere. */
function fromTarget(target: Hold): Drag {
  const present = wireTo(target.port);
  const presentSource = present && holdAt(present.source, "outputs");
  const endsAt = (place: Point): [Hold, Hold, Port?] | undefined => {
    const source = sourceNear(place, target.port);
    const other = presentSource && portNear(place, "inputs", presentSource.port[0]);
    const isOtherNearer = other && (!source || distance(other.point, place) <= distance(source.point, place) + GRID);
    if (presentSource && isOtherNearer) return [presentSource, other, target.port];
    return source && [source, target];
  };
  return {
    move(place) {
      const ends = endsAt(place);
      if (ends) showSketch(ends[0], ends[1], true);
      else if (presentSource) showSketch(presentSource, looseEnd(place, presentSource), false);
      else showSketch(looseEnd(place, target), target, false);
    },
    release(place) {
      const ends = endsAt(place);
      if (ends) connect(...ends);
      else if (!present) offerBlock(target, place, { target: target.port, direction: wayFrom(place, target.point) });
    },
    clear: clearSketch,
  };
}

export function wireFromPort(port: Port, side: Side): Drag | undefined {
  const hold = holdAt(port, side);
  return hold && (side === "outputs" ? fromSource(hold) : fromTarget(hold));
}

export const branchFrom = ({ wire, point }: WireSpot) => fromSource({ port: wire.source, point });

/** Moves a segment sideways, in all wires that share it. */
export function segmentDrag({ wire, segment, point }: WireSpot): Drag {
  const sharing = netOf(wires(), wire).flatMap((member) => {
    const shared = segmentsOf(member.path).find((other) => overlap(segment, other));
    return shared ? [{ member, shared }] : [];
  });
  let paths: [SceneWire, Point[]][] = [];
  const byId = () => Object.fromEntries(paths.map(([member, path]) => [wireId(member), path]));
  return {
    move(place) {
      const [dx, dy] = minus(onGrid(place), point);
      const offset: Point = segment.start[0] === segment.end[0] ? [dx, 0] : [0, dy];
      const moved = sharing.flatMap(({ member, shared }): typeof paths => {
        const path = withSegmentMoved(member.path, shared, offset);
        return path ? [[member, path]] : [];
      });
      if (moved.length === sharing.length) paths = moved;
      useCanvas.setState({ reshaped: byId() });
    },
    release() {
      const routes = paths.map(([{ target }, path]): [Port, Point[]] => [target, path.slice(1, -1)]);
      if (routes.length) showUntil("reshaped", byId(), edit("route", { routes }));
    },
    clear: () => useCanvas.setState({ reshaped: {} }),
  };
}
