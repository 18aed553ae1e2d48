// Following the pointer from a press to its release.

import type { Point } from "../types";
import { frame, panBy, placeAt } from "./viewport";

const SLOP = 4; // pixels. A pointer that moves less has clicked.
const EDGE = 12; // pixels. This near to the canvas's edge, the view follows the pointer.
const PAN_SPEED = 8; // pixels in a frame

export type Drag = {
  move: (place: Point) => void;
  release: (place: Point) => void;
  /** Takes away what `move` has shown. It is called before `release`, and also when the drag is given up. */
  clear: () => void;
};

let cancel: (() => void) | null = null;

/** Gives up the drag, and returns whether there was one. */
export function cancelDrag(): boolean {
  const wasDragging = cancel !== null;
  cancel?.();
  return wasDragging;
}

export const hasMoved = (press: MouseEvent, now: MouseEvent) =>
  Math.hypot(now.clientX - press.clientX, now.clientY - press.clientY) > SLOP;

/** The click that ends a drag is not meant to select anything. */
function ignoreClick(): void {
  const ignoring = new AbortController();
  addEventListener("click", (event) => event.stopPropagation(), { capture: true, signal: ignoring.signal });
  setTimeout(() => ignoring.abort());
}

const pull = (at: number, low: number, high: number) =>
  PAN_SPEED * (Number(at < low + EDGE) - Number(at > high - EDGE));

export function follow(press: PointerEvent, drag: Drag): void {
  const listening = new AbortController();
  const { signal } = listening;
  let latest: PointerEvent | null = null; // once the pointer has moved

  const end = () => {
    listening.abort();
    cancel = null;
    drag.clear();
  };
  const panAtEdge = () => {
    if (signal.aborted || !latest) return;
    const { left, right, top, bottom } = frame();
    const step: Point = [pull(latest.clientX, left, right), pull(latest.clientY, top, bottom)];
    if (step[0] || step[1]) {
      panBy(step);
      drag.move(placeAt(latest));
    }
    requestAnimationFrame(panAtEdge);
  };
  const onMove = (event: PointerEvent) => {
    if (!latest && !hasMoved(press, event)) return;
    if (!latest) requestAnimationFrame(panAtEdge);
    latest = event;
    drag.move(placeAt(event));
  };
  const onRelease = (event: PointerEvent) => {
    end();
    if (!latest) return;
    ignoreClick();
    drag.release(placeAt(event));
  };

  cancelDrag();
  cancel = end;
  addEventListener("pointermove", onMove, { signal });
  addEventListener("pointerup", onRelease, { signal });
  addEventListener("pointercancel", end, { signal });
}
