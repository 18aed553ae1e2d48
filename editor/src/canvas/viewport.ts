// Which part of the diagram is in view.

import { getViewportForBounds, type ReactFlowInstance, useReactFlow, type Viewport } from "@xyflow/react";
import { useEffect } from "react";
import { get, useEditor } from "../state";
import type { Point } from "../types";
import { minus, plus } from "./geometry";

export const MIN_ZOOM = 0.05;
const MOST_FITTED_ZOOM = 1.3;
const PADDING = { x: "40px", y: "30px" } as const; // Captions need room.
const ORIGIN: Viewport = { x: 0, y: 0, zoom: 1 };

let flow: ReactFlowInstance | undefined;

export const frame = () => document.querySelector(".canvas")?.getBoundingClientRect() ?? new DOMRect();
export const zoom = () => flow?.getZoom() ?? 1;

/** The keys go to the canvas again, after a button or a field has had them. */
export const focusCanvas = () => document.querySelector<HTMLElement>(".canvas")?.focus();

/** From the window's coordinates to the diagram's. */
export function placeAt({ clientX, clientY }: { clientX: number; clientY: number }): Point {
  const { x, y } = flow?.screenToFlowPosition({ x: clientX, y: clientY }, { snapToGrid: false }) ?? ORIGIN;
  return [x, y];
}

export function onScreen(place: Point): Point {
  const { x, y } = flow?.flowToScreenPosition({ x: place[0], y: place[1] }) ?? ORIGIN;
  return [x, y];
}

export function middle(): Point {
  const { x, y, width, height } = frame();
  return placeAt({ clientX: x + width / 2, clientY: y + height / 2 });
}

export function panBy([dx, dy]: Point): void {
  const { x, y, zoom } = flow?.getViewport() ?? ORIGIN;
  flow?.setViewport({ x: x + dx, y: y + dy, zoom });
}

/** Shows the whole level. This goes by the server's view, since React Flow may still have the level before. */
export function fit(): void {
  const { blocks = [], wires = [], annotations = [] } = get().view ?? {};
  const points = [
    ...blocks.flatMap(({ at, half }) => [minus(at, half), plus(at, half)]),
    ...wires.flatMap(({ points }) => points),
    ...annotations.flatMap(({ at, size }) => [at, plus(at, size)]),
  ];
  const xs = points.map(([x]) => x);
  const ys = points.map(([, y]) => y);
  const x = Math.min(...xs);
  const y = Math.min(...ys);
  const bounds = { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
  const { width, height } = frame();
  flow?.setViewport(
    points.length ? getViewportForBounds(bounds, width, height, MIN_ZOOM, MOST_FITTED_ZOOM, PADDING) : ORIGIN,
  );
}

/** Fits each level when it is shown. Coming back out of a subsystem, the view is as it was left. */
export function useLevelViews(): void {
  const instance = useReactFlow();
  useEffect(() => {
    if (!instance.viewportInitialized) return;
    flow = instance;
    fit();
    const outerViews = new Map<string, Viewport>(); // by level
    return useEditor.subscribe(({ view }, { view: earlier }) => {
      if (!view || !earlier) return;
      const isOtherDocument = view.document !== earlier.document;
      const isRenamed = view.renames.length > 0 && view.level.length === earlier.level.length;
      const level = view.level.join("/");
      if (!isOtherDocument && (isRenamed || level === earlier.level.join("/"))) return;

      if (isOtherDocument) outerViews.clear();
      else if (view.level.length > earlier.level.length)
        outerViews.set(earlier.level.join("/"), instance.getViewport());
      const left = outerViews.get(level);
      outerViews.delete(level);
      if (left) instance.setViewport(left);
      else fit();
    });
  }, [instance]);
}
