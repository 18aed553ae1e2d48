// Any form, from the fields that the server describes.

import { type ReactNode, useId, useState } from "react";
import { edit } from "../editing";
import type { FormField, ShownProblem } from "../types";
import { Entry } from "./Entry";
import { Table } from "./Table";

type Props = { field: FormField; problems?: ShownProblem[]; parent?: FormField["kind"] };

/** Such as "states on outputs y", which no other field of the form has. */
function fullName({ path }: FormField): string {
  return (path[0] === "blocks" ? path.slice(2) : path)
    .map((key) => (typeof key === "number" ? key + 1 : key))
    .join(" ");
}

function commit({ path, kind, optional }: FormField, text: string): Promise<unknown> {
  return optional && !text.trim() ? edit("clear", { path }) : edit("enter", { path, kind, text });
}

function Control({ field, id, isFaulty }: { field: FormField; id: string; isFaulty: boolean }) {
  const shared = { id, "aria-label": fullName(field), "aria-invalid": isFaulty };
  if (field.kind === "flag") {
    const isOn = (field.text || field.hint) === "true";
    return <input {...shared} type="checkbox" checked={isOn} onChange={() => commit(field, String(!isOn))} />;
  }
  if (field.kind === "choice") {
    return (
      <select {...shared} value={field.text} onChange={(event) => commit(field, event.target.value)}>
        {field.optional && <option value="">{field.hint ? `(${field.hint})` : "–"}</option>}
        {[...new Set([...(field.options ?? []), field.text])].filter(Boolean).map((option) => (
          <option key={option}>{option}</option>
        ))}
      </select>
    );
  }
  const look = { text: field.text, placeholder: field.hint, lines: field.kind === "code" };
  return <Entry {...shared} {...look} commit={(text) => commit(field, text)} />;
}

function Name({ field, parent, id }: Props & { id?: string }) {
  if (parent === "map") {
    const rename = (name: string) => edit("rekey", { path: field.path, name });
    return <Entry className="key" aria-label={`Name of ${fullName(field)}`} text={field.label} commit={rename} />;
  }
  return (
    <label htmlFor={id} title={field.help}>
      {field.label}
    </label>
  );
}

function Small({ does, action, children }: { does: string; action: () => void; children: ReactNode }) {
  return (
    <button type="button" className="quiet" aria-label={does} title={does} onClick={action}>
      {children}
    </button>
  );
}

function Remove({ field }: Props) {
  return (
    <Small does={`Remove ${fullName(field)}`} action={() => edit("clear", { path: field.path })}>
      ×
    </Small>
  );
}

function Problems({ problems = [] }: Pick<Props, "problems">) {
  return problems.map(({ text }) => (
    <p key={text} className="problem">
      {text}
    </p>
  ));
}

const isMember = (parent?: FormField["kind"]) => parent === "map" || parent === "list";

function Group({ field, problems, parent }: Props) {
  const { path, kind, blank = "", absent } = field;
  const [isShut, setShut] = useState(path.length === 1 && ["scenarios", "units", "figures"].includes(field.label));
  const add = () => {
    setShut(false);
    if (kind === "record") edit("enter", { path, kind: "value", text: blank });
    else edit("insert", { path, blank, is_named: kind === "map" });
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
      <Problems problems={problems} />
      <div className="members">
        {!isShut && field.children.map((child) => <FieldEditor key={child.label} field={child} parent={kind} />)}
      </div>
    </div>
  );
}

function Single({ field, problems = [], parent }: Props) {
  const id = useId();
  const [isTable, setTable] = useState(Boolean(field.matrix));
  return (
    <div className="field">
      <div className="row">
        <Name field={field} parent={parent} id={id} />
        <Control field={field} id={id} isFaulty={problems.length > 0} />
        {field.unit && <span className="faint unit">{field.unit}</span>}
        {field.blank && (
          <Small
            does={`Add to ${fullName(field)}`}
            action={() => edit("insert", { path: field.path, blank: field.blank ?? "", is_named: true })}
          >
            +
          </Small>
        )}
        {field.cells && (
          <Small does={`Table of ${fullName(field)}`} action={() => setTable(!isTable)}>
            ▦
          </Small>
        )}
        {isMember(parent) && <Remove field={field} />}
      </div>
      {isTable && field.cells && (
        <Table
          label={fullName(field)}
          cells={field.cells}
          isMatrix={Boolean(field.matrix)}
          commit={(text) => commit(field, text)}
        />
      )}
      <Problems problems={problems} />
    </div>
  );
}

export function FieldEditor(props: Props) {
  return props.field.kind === "record" || isMember(props.field.kind) ? <Group {...props} /> : <Single {...props} />;
}
