// What has been chosen and found in the dialog for identification. It stays when the dialog is closed.

import { freePlace } from "../canvas/actions";
import { making } from "../canvas/selection";
import { middle } from "../canvas/viewport";
import { edit } from "../editing";
import { FRESH_LOG } from "../forms/LogFields";
import { numberIn } from "../forms/Sliders";
import { closeDialog } from "../frame/Modal";
import { type Answer, afterEdits, work } from "../jobs";
import { open } from "../navigating";
import type { Span } from "../results/numbers";
import { get, set } from "../state";
import { documentStore } from "../stores";
import type { CandidateModel, Identified, LogSource, Tasks, TimeRange } from "../types";

const RANGE_DIGITS = 3; // of a dragged range's length

export type Structure = NonNullable<Tasks["identify"]["given"]["structure"]>;

const NO_COLUMNS = { inputs: [] as string[], outputs: [] as string[], from: "", to: "" };
const FRESH_CHOICES = { log: FRESH_LOG, ...NO_COLUMNS, structure: "auto" as Structure };

export type Choices = typeof FRESH_CHOICES;

const FRESH = {
  choices: FRESH_CHOICES,
  /** It ends the search that is under way. */
  searching: null as AbortController | null,
  answer: null as Answer<Identified> | null,
  /** The number of the candidate that is looked at. */
  viewed: 0,
};

export const useIdentifying = documentStore("identify", FRESH, ["choices"]);

/** What was found for other choices is dropped, so that it cannot be taken for theirs. */
export function choose(changes: Partial<Choices>): void {
  const { choices, searching } = useIdentifying.getState();
  const isOtherFile = changes.log !== undefined && changes.log.file !== choices.log.file;
  searching?.abort();
  useIdentifying.setState({ ...FRESH, choices: { ...choices, ...(isOtherFile && NO_COLUMNS), ...changes } });
}

export function chooseRange(span: Span | null): void {
  const decimals = span ? RANGE_DIGITS - Math.floor(Math.log10(span[1] - span[0])) : 0;
  const [from = "", to = ""] =
    span?.map((end) => String(Number(end.toFixed(Math.min(Math.max(decimals, 0), 20))))) ?? [];
  choose({ from, to });
}

/** The range that is entered, or else what is wrong with it. */
export function rangeOf({ from, to }: Choices): TimeRange | string {
  const [start = null, stop = null] = [from, to].map(numberIn);
  const isUnread = (from.trim() && start === null) || (to.trim() && stop === null);
  const isReversed = start !== null && stop !== null && start >= stop;
  return isUnread || isReversed ? "Give the range as two times, with the earlier one first." : { start, stop };
}

/** Opens the dialog on this log, and a new diagram for the model if none is open. */
export async function openLog(file: string): Promise<void> {
  if (!get().view) await open("new");
  if (!get().view) return;
  if (file !== useIdentifying.getState().choices.log.file) choose({ log: { ...FRESH_LOG, file } });
  set({ dialog: "identify", dialogError: "" });
}

export async function identify(log: LogSource, within: TimeRange): Promise<void> {
  const { inputs, outputs, structure } = useIdentifying.getState().choices;
  const searching = new AbortController();
  useIdentifying.setState({ searching, answer: null, viewed: 0 });
  await afterEdits();
  const answer = await work("identify", { log, inputs, outputs, within, structure }, searching.signal);
  if (useIdentifying.getState().searching === searching) useIdentifying.setState({ searching: null, answer });
}

export function putOnCanvas({ block }: CandidateModel): void {
  const [x, y] = freePlace(middle());
  closeDialog();
  making(edit("paste", { text: block, x, y }));
}
