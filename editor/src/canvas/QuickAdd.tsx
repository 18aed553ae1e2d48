import { type KeyboardEvent, useState } from "react";
import { edit } from "../editing";
import { useEditor } from "../state";
import type { PaletteEntry } from "../types";
import { add, addAt, passesSignal, writeNote } from "./actions";
import { Floating, takeFocus } from "./Floating";
import { commonFirst, matching } from "./search";
import { making } from "./selection";
import { type Link, type Search, useCanvas } from "./store";
import { focusCanvas } from "./viewport";

type Offer = { label: string; detail: string; take: () => void };

function fits(entry: PaletteEntry, link: Link = {}): boolean {
  if (link.into) return passesSignal(entry);
  return link.source ? entry.hasInput : !link.target || entry.hasOutput;
}

function offersFor({ place, link, replaces }: Search, palette: PaletteEntry[], typed: string): Offer[] {
  const take = (entry: PaletteEntry) => {
    if (replaces) making(edit("replace", { name: replaces, kind: entry.type, preset: entry.preset }));
    else if (link) add(entry, place, link);
    else addAt(entry, place);
  };
  const offers = matching(commonFirst(palette), typed)
    .filter((entry) => fits(entry, link))
    .map((entry) => ({ label: entry.label, detail: entry.equation, take: () => take(entry) }));
  if (link || replaces) return offers;

  const [x, y] = place;
  const note = { label: "Write a note", detail: typed, take: () => edit("annotate", { text: typed, x, y }) };
  return typed.trim() ? [...offers, note] : [...offers, { ...note, take: () => writeNote(place) }];
}

const close = () => useCanvas.setState({ search: null, sketch: null });

function keepInView(button: HTMLElement | null): void {
  button?.scrollIntoView({ block: "nearest" });
}

/** Finds a block by a name that is typed on the canvas, or offers the common ones to the mouse. */
export function QuickAdd(search: Search) {
  const palette = useEditor((state) => state.palette);
  const [typed, setTyped] = useState(search.start);
  const [current, setCurrent] = useState(0);
  const offers = offersFor(search, palette, typed);
  const choose = (offer?: Offer) => {
    focusCanvas(); // This closes the search.
    offer?.take();
  };
  const onKeyDown = (event: KeyboardEvent) => {
    if (event.key === "Escape") choose();
    else if (event.key === "Enter") choose(offers[current]);
    else if (event.key === "ArrowDown") setCurrent(Math.min(current + 1, offers.length - 1));
    else if (event.key === "ArrowUp") setCurrent(Math.max(current - 1, 0));
    else return;
    event.preventDefault();
  };
  return (
    <Floating place={search.place} className="menu quick-add">
      <input
        ref={takeFocus}
        aria-label="Type of the new block"
        placeholder={search.replaces ? `Replace ${search.replaces} with…` : "Search blocks"}
        value={typed}
        onChange={(event) => {
          setTyped(event.target.value);
          setCurrent(0);
        }}
        onKeyDown={onKeyDown}
        onBlur={close}
      />
      <div role="listbox" aria-label="Offers" tabIndex={-1} onMouseDown={(event) => event.preventDefault()}>
        {offers.map((offer, index) => (
          <button
            key={offer.label}
            ref={index === current ? keepInView : undefined}
            type="button"
            role="option"
            tabIndex={-1}
            aria-label={offer.label}
            aria-selected={index === current}
            onClick={() => choose(offer)}
          >
            {offer.label} <small>{offer.detail}</small>
          </button>
        ))}
        {!offers.length && <p className="faint">No block fits that.</p>}
      </div>
    </Floating>
  );
}
