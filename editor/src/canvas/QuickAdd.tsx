import { type KeyboardEvent, useState } from "react";
import { useEditor } from "../state";
import type { Point } from "../types";
import { add, matching } from "./Palette";

const MOST_OFFERS = 7;

export type Typing = { start: string; screen: Point; place: Point };

/** Adds a block by its name, typed on the canvas. */
export function QuickAdd({ start, screen, place, close }: Typing & { close: () => void }) {
  const palette = useEditor((state) => state.palette);
  const [typed, setTyped] = useState(start);
  const [index, setIndex] = useState(0);
  const offers = matching(palette, typed).slice(0, MOST_OFFERS);
  const choose = (kind?: string) => {
    if (kind) add(kind, place);
    close();
  };
  const onKeyDown = (event: KeyboardEvent) => {
    if (event.key === "Escape") close();
    else if (event.key === "Enter") choose(offers[index]?.type);
    else if (event.key === "ArrowDown") setIndex(Math.min(index + 1, offers.length - 1));
    else if (event.key === "ArrowUp") setIndex(Math.max(index - 1, 0));
  };
  return (
    <div className="menu quick-add" style={{ left: screen[0], top: screen[1] }}>
      <input
        ref={(input) => input?.focus()}
        aria-label="Type of the new block"
        value={typed}
        onChange={(event) => {
          setTyped(event.target.value);
          setIndex(0);
        }}
        onKeyDown={onKeyDown}
        onBlur={close}
      />
      {offers.map(({ type, equation }, each) => (
        <button key={type} type="button" tabIndex={-1} aria-current={each === index} onMouseDown={() => choose(type)}>
          {type} <small>{equation}</small>
        </button>
      ))}
    </div>
  );
}
