import {
  type ClipboardEvent,
  type ComponentProps,
  type KeyboardEvent,
  useEffect,
  useEffectEvent,
  useId,
  useRef,
  useState,
} from "react";
import { edit } from "../editing";
import { complain, get, set } from "../state";
import type { Outcome } from "./form";

type Commit = (text: string) => Outcome;

const placeShown = () => JSON.stringify([get().view?.document, get().view?.level]);

/** While a control holds a text that was refused, the page does not look saved. */
function noteRefusal(id: string, text: string | null): void {
  const { [id]: earlier, ...others } = get().refused;
  if (text !== null) set({ refused: { ...others, [id]: `the entry “${text}”` } });
  else if (earlier !== undefined) set({ refused: others });
}

/** What the user has put into a control stays there until the diagram has it. If it is refused, it stays with the reason. */
export function useEntry(text: string, commit: Commit) {
  const id = useId();
  const [typed, setTyped] = useState<string | null>(null);
  const [refusal, setRefusal] = useState<string | null>(null);
  const own = useRef({ unsent: null as string | null, latest: 0, isUnderWay: false, isGone: false, place: "" }).current;

  const refuse = (reason: string | null, entered = "") => {
    setRefusal(reason);
    noteRefusal(id, reason === null ? null : entered);
  };
  const revert = () => {
    own.unsent = null;
    setTyped(null);
    refuse(null);
  };
  const type = (entered: string) => {
    own.unsent = entered;
    own.place = placeShown();
    setTyped(entered);
  };
  const finish = async () => {
    const entered = own.unsent;
    if (entered === null) return;
    if (entered === text && !own.isUnderWay) return revert();
    const serial = ++own.latest;
    own.unsent = null;
    own.isUnderWay = true;
    const reason = await commit(entered);
    if (own.isGone) return reason === null ? undefined : complain(reason);
    if (serial !== own.latest) return;
    own.isUnderWay = false;
    refuse(reason, entered);
    if (reason === null && own.unsent === null) setTyped(null);
  };

  // A control that is taken off the page does not lose the focus first.
  const leave = useEffectEvent(() => {
    own.isGone = true;
    if (own.unsent !== null && own.place === placeShown()) finish();
    else if (refusal !== null) complain(refusal);
    noteRefusal(id, null);
  });
  useEffect(() => () => leave(), []);

  const choose = (chosen: string) => {
    type(chosen);
    finish();
  };
  return { value: typed ?? text, refusal, type, finish, choose, revert, isUnsent: () => own.unsent !== null };
}

export function Refusal({ reason }: { reason: string | null }) {
  return (
    reason && (
      <p className="problem refusal" role="alert">
        {reason}
      </p>
    )
  );
}

type Passed = "id" | "aria-label" | "aria-invalid" | "placeholder" | "className";
type Props = Pick<ComponentProps<"input">, Passed> & {
  text: string;
  lines?: boolean;
  takesFocus?: boolean;
  commit: Commit;
};

/** A text field that commits on Enter, or when it loses the focus. Escape takes the typing back. */
export function Entry({ text, lines, takesFocus, commit, ...rest }: Props) {
  const entry = useEntry(text, commit);
  const onKeyDown = (event: KeyboardEvent) => {
    if (event.key === "Enter" && !lines) entry.choose(entry.value); // What was refused is tried again.
    if (event.key === "Escape") entry.revert();

    // With nothing typed, there is only the diagram's history to go through.
    const step = { z: event.shiftKey ? "redo" : "undo", y: "redo" }[event.key.toLowerCase()];
    if (!step || !(event.ctrlKey || event.metaKey) || entry.isUnsent() || event.defaultPrevented) return;
    event.preventDefault();
    event.stopPropagation();
    if (entry.refusal) entry.revert();
    else edit(step === "undo" ? "undo" : "redo", {});
  };
  const Tag = lines ? "textarea" : "input";
  return (
    <>
      <Tag
        {...rest}
        ref={takesFocus ? focusAndSelect : undefined}
        value={entry.value}
        aria-invalid={entry.refusal !== null || rest["aria-invalid"]}
        spellCheck={false}
        autoComplete="off"
        onChange={(event: { target: { value: string } }) => entry.type(event.target.value)}
        onBlur={entry.finish}
        onKeyDown={onKeyDown}
        onPaste={lines ? undefined : pasteRows}
      />
      <Refusal reason={entry.refusal} />
    </>
  );
}

/** A field of one line would join the rows of a pasted matrix into one. */
function pasteRows(event: ClipboardEvent): void {
  const text = event.clipboardData.getData("text").trim();
  if (!text.includes("\n") || event.defaultPrevented) return;
  event.preventDefault();
  document.execCommand("insertText", false, text.replace(/(?<![\s,;[{])\s*\n\s*(?![\s\]}])/g, "; "));
}

function focusAndSelect(element: HTMLInputElement | HTMLTextAreaElement | null): void {
  element?.focus();
  element?.select();
}
