// The form that is shown. Its fields keep their identity while they are renamed, and while edits are under way.

import { create } from "zustand";
import { answerTo, edit, inTurn } from "../editing";
import { afterEdits } from "../jobs";
import { onRename, renamed } from "../renames";
import { complain, type EditorState, get, useEditor } from "../state";
import type { Edits, FieldPath, Form, FormField } from "../types";

/** `movesSeen` is how many of the `moves` its path has in it. A field that `isNew` takes the focus. */
export type Field = Omit<FormField, "children"> & { id: number; children: Field[]; movesSeen: number; isNew?: boolean };

/** Which block a form is of, or which level, as a path from the top. */
type Subject = { document: string; path: string; isBlock: boolean };

export type ShownForm = Omit<Form, "fields"> & { id: number; subject: Subject; fields: Field[] };

export const useForm = create(() => ({ form: null as ShownForm | null }));

let lastId = 0;

function subjectOf({ view, selected }: EditorState): Subject {
  const block = selected.length === 1 ? selected : [];
  return {
    document: view?.document ?? "",
    path: [...(view?.level ?? []), ...block].join("/"),
    isBlock: block.length > 0,
  };
}

export function isFormOfSelection(form: ShownForm, state: EditorState): boolean {
  return JSON.stringify(form.subject) === JSON.stringify(subjectOf(state));
}

onRename((renames) => {
  const { form } = useForm.getState();
  if (!form) return;
  const subject = { ...form.subject, path: renamed(form.subject.path, "block", renames) };
  useForm.setState({ form: { ...form, subject } });
});

/** The edits that change the paths of other fields, in the order in which they were asked for. */
const moves: { apply: (path: FieldPath) => FieldPath; isRefused: boolean }[] = [];
let answeredMoves = 0;

/** A field is the one that had its name before, or else the one that stood in its place under a name that is gone. */
function identified(fields: FormField[], earlier: Field[]): Field[] {
  const byLabel = new Map(earlier.map((field) => [field.label, field]));
  const labels = new Set(fields.map(({ label }) => label));
  return fields.map((field, index) => {
    const inPlace = earlier[index];
    const same = byLabel.get(field.label) ?? (inPlace && !labels.has(inPlace.label) ? inPlace : undefined);
    const children = identified(field.children, same?.children ?? []);
    return { ...field, id: same?.id ?? ++lastId, children, movesSeen: answeredMoves };
  });
}

let isAsked = false;
let additions = 0;

async function load(): Promise<void> {
  isAsked = false;
  const { view, selected } = get();
  if (!view || selected.length > 1) return;
  const subject = subjectOf(get());
  const additionsBefore = additions;
  const answer = await answerTo("form", { block: selected[0] ?? null });
  // Another form follows if this one lacks a row that is shown already, or if its block has gone meanwhile.
  if (additions !== additionsBefore || answer.block !== (selected[0] ?? null)) return;

  const { form } = useForm.getState();
  const same = JSON.stringify(form?.subject) === JSON.stringify(subject) ? form : null;
  const fields = identified(answer.fields, same?.fields ?? []);
  useForm.setState({ form: { ...answer, id: same?.id ?? ++lastId, subject, fields } });
}

useEditor.subscribe((state, earlier) => {
  const hasChanged = state.view !== earlier.view || String(state.selected) !== String(earlier.selected);
  if (!hasChanged || isAsked) return;
  isAsked = true;
  inTurn(load).catch(complain);
});

/** The field's path as it will be once the edits that have been asked for until now are made. */
function futurePath({ path, movesSeen }: Pick<Field, "path" | "movesSeen">): () => FieldPath {
  const unseen = moves.slice(movesSeen);
  return () => unseen.reduce((moved, move) => (move.isRefused ? moved : move.apply(moved)), path);
}

/** Why an entry was refused, or null. It comes once the form shows the outcome. */
export type Outcome = Promise<string | null>;

export async function shownOutcome(outcome: Outcome): Outcome {
  const refusal = await outcome;
  await afterEdits();
  return refusal;
}

type AtPath = { [Name in keyof Edits as "path" extends keyof Edits[Name] ? Name : never]: Omit<Edits[Name], "path"> };

function sendAt<Name extends keyof AtPath>(path: () => FieldPath, name: Name, given: AtPath[Name]): Outcome {
  return edit(name, () => ({ ...given, path: path() }) as never, { showsRefusal: true });
}

export function editField<Name extends keyof AtPath>(field: Field, name: Name, given: AtPath[Name]): Outcome {
  return shownOutcome(sendAt(futurePath(field), name, given));
}

/** Notes an edit after which the members beside `from` go by other keys. */
function moving(outcome: Outcome, from: () => FieldPath, newKey: (key: string | number) => string | number): Outcome {
  const apply = (path: FieldPath) => {
    const holder = from().slice(0, -1);
    const isWithin = holder.every((key, depth) => key === path[depth]);
    return path.map((key, depth) => (isWithin && depth === holder.length ? newKey(key) : key));
  };
  const move = { apply, isRefused: false };
  moves.push(move);
  outcome.then((refusal) => {
    move.isRefused = refusal !== null;
    answeredMoves += 1;
  });
  return shownOutcome(outcome);
}

export function renameMember(field: Field, name: string): Outcome {
  const path = futurePath(field);
  return moving(sendAt(path, "rekey", { name }), path, (key) => (key === path().at(-1) ? name.trim() : key));
}

export function removeMember(field: Field): Outcome {
  const path = futurePath(field);
  const shifted = (key: string | number) => (typeof key === "number" && key > Number(path().at(-1)) ? key - 1 : key);
  return moving(sendAt(path, "clear", {}), path, shifted);
}

export function renameBlock({ block, fields }: ShownForm, name: string): Outcome {
  const path = futurePath({ path: ["blocks", block ?? ""], movesSeen: fields[0]?.movesSeen ?? answeredMoves });
  const old = () => String(path()[1]);
  const outcome = edit("rename", () => ({ old: old(), new: name.trim() }), { showsRefusal: true });
  return moving(outcome, path, (key) => (key === old() ? name.trim() : key));
}

const NEW_NAME = "name";

function freeName({ children }: Field): string {
  const taken = new Set(children.map(({ label }) => label));
  let name = NEW_NAME;
  for (let number = 2; taken.has(name); number++) name = NEW_NAME + number;
  return name;
}

/** The fields of a blank member, moved to this key of their holder. */
function placed(template: FormField, holder: Field, key: string | number): Field {
  const path = template.path.map((step, depth) => (depth === holder.path.length ? key : step));
  const children = template.children.map((child) => placed(child, holder, key));
  return { ...template, path, children, id: ++lastId, movesSeen: holder.movesSeen };
}

function withMember(fields: Field[], holder: Field, member: Field): Field[] {
  return fields.map((field) => {
    const children = field.id === holder.id ? [...field.children, member] : withMember(field.children, holder, member);
    return { ...field, children };
  });
}

/** The new row is shown at once, so that the user can type into it without waiting for the server. */
export function addMember(holder: Field): Outcome {
  const { form } = useForm.getState();
  const name = holder.kind === "list" ? null : freeName(holder);
  if (form && holder.template) {
    const member = placed(holder.template, holder, name ?? holder.children.length);
    const label = name ?? String(holder.children.length + 1);
    additions += 1;
    useForm.setState({ form: { ...form, fields: withMember(form.fields, holder, { ...member, label, isNew: true }) } });
  }
  return editField(holder, "insert", { blank: holder.blank ?? "", name });
}

/** For a button, which has no place of its own for a refusal. */
export async function orComplain(outcome: Outcome): Promise<void> {
  const refusal = await outcome;
  if (refusal) complain(refusal);
}
