import { type ComponentProps, useLayoutEffect, useRef } from "react";
import type { Point } from "../types";
import { onScreen } from "./viewport";

const MARGIN = 6; // pixels from the window's edge

/** A box at a place of the diagram, moved as far as it takes to lie within the window. */
export function Floating({ place, ...props }: { place: Point } & ComponentProps<"div">) {
  const box = useRef<HTMLDivElement>(null);
  const [left, top] = onScreen(place);
  useLayoutEffect(() => {
    if (!box.current) return;
    const { style, offsetWidth, offsetHeight } = box.current;
    style.left = `${Math.max(Math.min(left, innerWidth - offsetWidth - MARGIN), MARGIN)}px`;
    style.top = `${Math.max(Math.min(top, innerHeight - offsetHeight - MARGIN), MARGIN)}px`;
  });
  return <div ref={box} {...props} />;
}

/** As a `ref`, this gives an element the focus when it appears. */
export function takeFocus(element: HTMLElement | null): void {
  element?.focus({ preventScroll: true });
}
