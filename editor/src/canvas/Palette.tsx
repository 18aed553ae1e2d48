import { useReactFlow } from "@xyflow/react";
import { useState } from "react";
import { edit } from "../editing";
import { get, useEditor } from "../state";
import type { PaletteEntry, Point } from "../types";

export const DRAGGED_KIND = "application/x-blockloop-kind";
const CLEARANCE = 70; // between a new block and the others

/** The best first: by the start of the name, then by any part of it, then by the family or the equation. */
export function matching(palette: PaletteEntry[], typed: string): PaletteEntry[] {
  const word = typed.toLowerCase().replaceAll(" ", "");
  const rank = ({ type, family, equation }: PaletteEntry) => {
    const name = type.toLowerCase();
    const about = `${family} ${equation}`.toLowerCase();
    const fits = [name === word, name.startsWith(word), name.includes(word), about.includes(typed.toLowerCase())];
    return fits.indexOf(true);
  };
  return palette.filter((kind) => rank(kind) >= 0).sort((a, b) => rank(a) - rank(b));
}

/** This place, or the nearest below it that no block takes. */
export function freePlace([x, y]: Point): Point {
  const isTaken = get().view?.blocks.some(({ at }) => Math.hypot(at[0] - x, at[1] - y) < CLEARANCE / 2);
  return isTaken ? freePlace([x, y + CLEARANCE]) : [x, y];
}

export function useMiddle(): () => Point {
  const flow = useReactFlow();
  return () => {
    const { x, y, width, height } = document.querySelector(".canvas")?.getBoundingClientRect() ?? new DOMRect();
    const middle = flow.screenToFlowPosition({ x: x + width / 2, y: y + height / 2 });
    return [middle.x, middle.y];
  };
}

export function add(kind: string, place: Point): void {
  const [x, y] = freePlace(place);
  edit("add", { kind, x, y });
}

export function Palette() {
  const palette = useEditor((state) => state.palette);
  const [typed, setTyped] = useState("");
  const middle = useMiddle();
  const found = matching(palette, typed);
  const families = [...new Set(found.map((kind) => kind.family))];
  return (
    <nav className="palette" aria-label="Blocks">
      <input
        type="search"
        aria-label="Search blocks"
        placeholder="Search blocks"
        value={typed}
        onChange={(event) => setTyped(event.target.value)}
        onKeyDown={(event) => event.key === "Enter" && typed && found[0] && add(found[0].type, middle())}
      />
      {families.map((family, index) => (
        <details key={family} open={Boolean(typed) || index < 2}>
          <summary>{family}</summary>
          {found
            .filter((kind) => kind.family === family)
            .map(({ type, equation }) => (
              <button
                key={type}
                type="button"
                title={equation}
                draggable
                onDragStart={(event) => event.dataTransfer.setData(DRAGGED_KIND, type)}
                onClick={() => add(type, middle())}
              >
                {type}
              </button>
            ))}
        </details>
      ))}
      {!found.length && <p className="faint">No block fits that.</p>}
    </nav>
  );
}
