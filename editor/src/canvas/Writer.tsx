import { type KeyboardEvent, useRef } from "react";
import { Floating } from "./Floating";
import { useCanvas, type Writing } from "./store";
import { focusCanvas } from "./viewport";

function startWriting(field: HTMLTextAreaElement | null): void {
  field?.focus({ preventScroll: true });
  field?.select();
}

/** A field on the canvas. Leaving it enters its text, unless that is done with Escape. */
export function Writer(writing: Writing & { draft?: string }) {
  const { label, text, place, isNote, commit, draft } = writing;
  const leftWith = useRef("");
  const onKeyDown = (event: KeyboardEvent) => {
    const isEntered = event.key === "Enter" && !(isNote && event.shiftKey) && !event.nativeEvent.isComposing;
    if (!isEntered && event.key !== "Escape") return;
    event.preventDefault();
    leftWith.current = event.key;
    focusCanvas();
  };
  const finish = async (typed: string) => {
    const key = leftWith.current;
    useCanvas.setState({ writing: null });
    if (key === "Escape" || typed === text) return;
    const refusal = await commit(typed);
    const again = { ...writing, draft: typed };
    if (refusal && (key === "Enter" || isNote)) useCanvas.setState((state) => ({ writing: state.writing ?? again }));
  };
  return (
    <Floating place={place} className="writer">
      <textarea
        ref={startWriting}
        aria-label={label}
        aria-invalid={draft !== undefined}
        placeholder={label}
        defaultValue={draft ?? text}
        onKeyDown={onKeyDown}
        onBlur={(event) => finish(event.target.value)}
      />
      {isNote && <small>Shift+Enter starts a new line.</small>}
    </Floating>
  );
}
