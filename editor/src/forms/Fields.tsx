// Any form, from the fields that the server describes.

import { type ReactNode, useId, useState } from "react";
import { documentStore } from "../stores";
import type { ShownProblem } from "../types";
import { Entry, Refusal, useEntry } from "./Entry";
import { addMember, editField, type Field, type Outcome, orComplain, removeMember, renameMember } from "./form";
import { Table } from "./Table";

type Props = { field: Field; problems?: ShownProblem[]; parent?: Field["kind"] };
type ControlProps = { field: Field; id: string; "aria-label": string; "aria-invalid": boolean };

/** Which of the diagram's sections are shut. They stay so while a block's form is shown. */
const useShutSections = documentStore<Record<string, boolean>>("sections", {
  scenarios: true,
  units: true,
  figures: true,
});

/** Such as "states on outputs y", which no other field of the form has. */
function fullName({ path }: Field): string {
  return (path[0] === "blocks" ? path.slice(2) : path)
    .map((key) => (typeof key === "number" ? key + 1 : key))
    .join(" ");
}

function commit(field: Field, text: string): Outcome {
  if (field.optional && !text.trim()) return editField(field, "clear", {});
  return editField(field, "enter", { kind: field.kind, text });
}

function Flag({ field, ...shared }: ControlProps) {
  const entry = useEntry(field.text || field.hint || "false", (text) => commit(field, text));
  const isOn = entry.value === "true";
  return (
    <>
      <input {...shared} type="checkbox" checked={isOn} onChange={() => entry.choose(String(!isOn))} />
      <Refusal reason={entry.refusal} />
    </>
  );
}

const spaced = (name: string) => name.replaceAll("_", " ");

function Choice({ field, ...shared }: ControlProps) {
  const entry = useEntry(field.text, (text) => commit(field, text));
  const options = [...new Set([...(field.options ?? []), field.text])].filter(Boolean);
  return (
    <>
      <select {...shared} value={entry.value} onChange={(event) => entry.choose(event.target.value)}>
        {field.optional && <option value="">{field.hint ? `(${spaced(field.hint)})` : "–"}</option>}
        {options.map((option) => (
          <option key={option} value={option}>
            {spaced(option)}
          </option>
        ))}
      </select>
      <Refusal reason={entry.refusal} />
    </>
  );
}

function Control({ field, ...shared }: ControlProps) {
  if (field.kind === "flag") return <Flag field={field} {...shared} />;
  if (field.kind === "choice") return <Choice field={field} {...shared} />;
  const look = { text: field.text, placeholder: field.hint, lines: field.kind === "code" };
  return <Entry {...shared} {...look} commit={(text) => commit(field, text)} />;
}

function Name({ field, parent, id }: Props & { id?: string }) {
  if (parent === "map") {
    return (
      <Entry
        className="key"
        aria-label={`Name of ${fullName(field)}`}
        text={field.label}
        takesFocus={field.isNew}
        commit={(name) => renameMember(field, name)}
      />
    );
  }
  // Scenarios and messages use a parameter's own name, so it stands beside the words.
  return (
    <label htmlFor={id} title={field.help}>
      {field.words ?? spaced(field.label)} {field.words && field.label.length <= 2 && <var>{field.label}</var>}
    </label>
  );
}

type SmallProps = { does: string; action: () => void; disabled?: boolean; children: ReactNode };

function Small({ does, action, ...rest }: SmallProps) {
  return <button type="button" className="quiet" aria-label={does} title={does} onClick={action} {...rest} />;
}

function Remove({ field }: Props) {
  const [isUnderWay, setUnderWay] = useState(false);
  const remove = async () => {
    setUnderWay(true);
    await orComplain(removeMember(field));
    setUnderWay(false);
  };
  return (
    <Small does={`Remove ${fullName(field)}`} action={remove} disabled={isUnderWay}>
      ×
    </Small>
  );
}

export function Problems({ problems = [] }: Pick<Props, "problems">) {
  return problems.map(({ text }) => (
    <p key={text} className="problem">
      {text}
    </p>
  ));
}

const isMember = (parent?: Field["kind"]) => parent === "map" || parent === "list";

function useShut({ path, label }: Field): [boolean, (isShut: boolean) => void] {
  const own = useState(false);
  const isSectionShut = useShutSections((shut) => shut[label] === true);
  return path.length === 1 ? [isSectionShut, (isShut) => useShutSections.setState({ [label]: isShut })] : own;
}

function Group({ field, problems, parent }: Props) {
  const { path, kind, blank = "", absent } = field;
  const [isShut, setShut] = useShut(field);
  const add = () => {
    setShut(false);
    orComplain(kind === "record" ? editField(field, "enter", { kind: "value", text: blank }) : addMember(field));
  };
  return (
    <div className="group">
      <div className="row">
        <Small does={`${isShut ? "Show" : "Hide"} ${fullName(field)}`} action={() => setShut(!isShut)}>
          {isShut || !field.children.length ? "▸" : "▾"}
        </Small>
        <Name field={field} parent={parent} />
        <span className="gap" />
        {(absent || kind !== "record") && (
          <Small does={`Add to ${fullName(field)}`} action={add}>
            +
          </Small>
        )}
        {(isMember(parent) || (field.optional && !absent && path.length > 1)) && <Remove field={field} />}
      </div>
      <p className="origin">{field.origin}</p>
      <Problems problems={problems} />
      <div className="members">
        {!isShut && field.children.map((child) => <FieldEditor key={child.id} field={child} parent={kind} />)}
      </div>
    </div>
  );
}

function Single({ field, problems = [], parent }: Props) {
  const id = useId();
  const [isTable, setTable] = useState(Boolean(field.matrix));
  const name = fullName(field);
  return (
    <div className="field">
      <div className="row">
        <Name field={field} parent={parent} id={id} />
        <Control field={field} id={id} aria-label={name} aria-invalid={problems.length > 0} />
        {field.unit && <span className="faint unit">{field.unit}</span>}
        {field.blank && (
          <Small does={`Add to ${name}`} action={() => orComplain(addMember(field))}>
            +
          </Small>
        )}
        {field.cells && (
          <Small does={`Table of ${name}`} action={() => setTable(!isTable)}>
            ▦
          </Small>
        )}
        {isMember(parent) && <Remove field={field} />}
      </div>
      {isTable && field.cells && <Table label={name} field={field} cells={field.cells} />}
      <p className="origin">{field.origin}</p>
      <Problems problems={problems} />
    </div>
  );
}

export function FieldEditor(props: Props) {
  return props.field.kind === "record" || isMember(props.field.kind) ? <Group {...props} /> : <Single {...props} />;
}
