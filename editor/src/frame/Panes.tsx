// The panes round the canvas, and the dividers that resize them.

import type { CSSProperties, KeyboardEvent, PointerEvent, ReactNode } from "react";
import { tabStore } from "../stores";

/** In pixels. Null leaves a size to the style sheet. */
const USUAL = { palette: null, inspector: null, results: null } as Record<Pane, number | null>;
const KEY_STEP = 20;
const LEAST_CANVAS = 140;

type Pane = "palette" | "inspector" | "results";
type Divider = { label: string; isUpright: boolean; growth: 1 | -1; least: number };

/** `growth` is 1 if the pane grows as its divider moves to the right or down. */
const DIVIDERS: Record<Pane, Divider> = {
  palette: { label: "Width of the palette", isUpright: true, growth: 1, least: 0 },
  inspector: { label: "Width of the settings", isUpright: true, growth: -1, least: 220 },
  results: { label: "Height of the results", isUpright: false, growth: -1, least: 34 },
};

const useSizes = tabStore("panes", USUAL, ["palette", "inspector", "results"]);

function sizeOf(selector: string, isUpright: boolean): number {
  const box = document.querySelector(selector)?.getBoundingClientRect();
  return (isUpright ? box?.width : box?.height) ?? 0;
}

/** A function that resizes the pane by a distance from where its divider stands now. */
function resizer(pane: Pane): (distance: number) => void {
  const { isUpright, growth, least } = DIVIDERS[pane];
  const start = useSizes.getState()[pane] ?? sizeOf(`.${pane}`, isUpright);
  const most = sizeOf(`.${pane}`, isUpright) + sizeOf(".canvas", isUpright) - LEAST_CANVAS;
  return (distance) => useSizes.setState({ [pane]: Math.max(Math.min(start + growth * distance, most), least) });
}

function PaneDivider({ pane }: { pane: Pane }) {
  const { label, isUpright } = DIVIDERS[pane];
  const size = useSizes((sizes) => sizes[pane]);
  const along = (event: { clientX: number; clientY: number }) => (isUpright ? event.clientX : event.clientY);
  const onPointerDown = (event: PointerEvent<HTMLElement>) => {
    const divider = event.currentTarget;
    const resize = resizer(pane);
    const start = along(event);
    event.preventDefault(); // Dragging must not select text.
    divider.setPointerCapture(event.pointerId);
    divider.onpointermove = (moved) => resize(along(moved) - start);
    divider.addEventListener("lostpointercapture", () => (divider.onpointermove = null), { once: true });
  };
  const onKeyDown = (event: KeyboardEvent) => {
    const keys = isUpright ? ["ArrowLeft", "ArrowRight"] : ["ArrowUp", "ArrowDown"];
    if (keys.includes(event.key)) resizer(pane)(event.key === keys[0] ? -KEY_STEP : KEY_STEP);
  };
  return (
    <hr
      className={`divider of-${pane}`}
      tabIndex={0}
      aria-label={label}
      aria-orientation={isUpright ? "vertical" : "horizontal"}
      aria-valuenow={size ?? undefined}
      title="Drag to resize. A double click undoes that."
      onPointerDown={onPointerDown}
      onKeyDown={onKeyDown}
      onDoubleClick={() => useSizes.setState({ [pane]: null })}
    />
  );
}

export function Panes({ children }: { children: ReactNode }) {
  const chosen = Object.entries(useSizes()).filter(([, size]) => size !== null);
  const style = Object.fromEntries(chosen.map(([pane, size]) => [`--${pane}`, `${size}px`])) as CSSProperties;
  return (
    <div className="workbench" style={style}>
      {children}
      <PaneDivider pane="palette" />
      <PaneDivider pane="results" />
      <PaneDivider pane="inspector" />
    </div>
  );
}
