import { useState } from "react";
import { useEditor } from "../state";
import type { PaletteEntry } from "../types";
import { add } from "./actions";
import { matching } from "./search";
import { useCanvas } from "./store";
import { focusCanvas, middle } from "./viewport";

const OPEN_FAMILIES = 2;

function addInMiddle(entry: PaletteEntry): void {
  add(entry, middle());
  focusCanvas();
}

function Offer({ entry }: { entry: PaletteEntry }) {
  return (
    <button
      type="button"
      title={entry.equation}
      draggable
      onDragStart={(event) => {
        event.dataTransfer.setData("application/x-blockloop-block", entry.label); // Without data, nothing is dragged.
        useCanvas.setState({ carried: entry });
      }}
      onDragEnd={() => useCanvas.setState({ carried: null, receiving: [] })}
      onClick={() => addInMiddle(entry)}
    >
      {entry.label}
    </button>
  );
}

export function Palette() {
  const palette = useEditor((state) => state.palette);
  const [typed, setTyped] = useState("");
  const found = matching(palette, typed);
  const families = [...new Set(palette.map((entry) => entry.family))];
  const offers = (entries: PaletteEntry[]) => entries.map((entry) => <Offer key={entry.label} entry={entry} />);
  return (
    <nav className="palette" aria-label="Blocks">
      <input
        type="search"
        aria-label="Search blocks"
        placeholder="Search blocks"
        value={typed}
        onChange={(event) => setTyped(event.target.value)}
        onKeyDown={(event) => event.key === "Enter" && typed.trim() && found[0] && addInMiddle(found[0])}
      />
      {typed.trim()
        ? offers(found)
        : families.map((family, index) => (
            <details key={family} open={index < OPEN_FAMILIES}>
              <summary>{family}</summary>
              {offers(palette.filter((entry) => entry.family === family))}
            </details>
          ))}
      {!found.length && <p className="faint">No block fits that.</p>}
    </nav>
  );
}
