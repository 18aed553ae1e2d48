// The form of the selected block, or of the level if there is none.

import { Fragment, useState } from "react";
import { useEditor } from "../state";
import type { ShownProblem } from "../types";
import { Entry } from "./Entry";
import { FieldEditor, Problems } from "./Fields";
import { type Field, renameBlock, type ShownForm } from "./form";
import { PidTuner } from "./PidTuner";

function Help({ text }: { text: string }) {
  const [equation, ...more] = text.replaceAll("`", "").split("\n\n");
  return (
    <>
      <p className="equation">{equation}</p>
      {more.length > 0 && (
        <details className="faint help">
          <summary>More</summary>
          {more.map((paragraph) => (
            <p key={paragraph}>{paragraph}</p>
          ))}
        </details>
      )}
    </>
  );
}

type SectionProps = { heading: string; fields: Field[]; problems: ShownProblem[]; variant: string | null };

/** Fields under one heading. Those that belong to a variant, such as a PID's ISA form, show only if it is chosen. */
function Section({ heading, fields, problems, variant }: SectionProps) {
  const variants = [...new Set(fields.map((field) => field.variant).filter((name) => name !== undefined))];
  const [picked, choose] = useState(variant);
  const chosen = picked ?? variants.at(-1);
  const isShown = (field: Field) => !field.variant || variants.length < 2 || field.variant === chosen;
  const problemsOf = ({ label }: Field) => problems.filter(({ parameter }) => parameter === label);
  return (
    <section className={heading ? "section headed" : "section"}>
      {heading && <h3>{heading}</h3>}
      <p className="equation faint">{fields.filter(isShown).find(({ equation }) => equation)?.equation}</p>
      {fields.filter(isShown).map((field) => (
        <FieldEditor key={field.id} field={field} problems={problemsOf(field)} />
      ))}
      <Problems problems={fields.filter((field) => !isShown(field)).flatMap(problemsOf)} />
      {variants.length > 1 && (
        <div className="variants">
          {variants.map((name) => (
            <button key={name} type="button" aria-pressed={name === chosen} onClick={() => choose(name)}>
              {name}
            </button>
          ))}
        </div>
      )}
    </section>
  );
}

export function FormOf({ form }: { form: ShownForm }) {
  const allProblems = useEditor((state) => state.checked.problems);
  const problems = allProblems.filter(({ block }) => block === form.subject.path);
  const labels = form.fields.map(({ label }) => label);
  const headings = [...new Set(form.fields.map(({ heading }) => heading ?? ""))];
  return (
    <>
      <h2>{form.type}</h2>
      {form.block !== null && (
        <>
          <Help text={form.help} />
          <div className="row">
            <label htmlFor="block-name">name</label>
            <Entry id="block-name" text={form.block} commit={(name) => renameBlock(form, name)} />
          </div>
        </>
      )}
      <Problems problems={problems.filter(({ parameter }) => !labels.includes(parameter ?? ""))} />
      {headings.map((heading, index) => (
        <Fragment key={heading}>
          <Section
            heading={heading}
            fields={form.fields.filter((field) => (field.heading ?? "") === heading)}
            problems={problems}
            variant={form.variant}
          />
          {index === 0 && form.tunesDerivative !== undefined && (
            <PidTuner form={form} hasDerivative={form.tunesDerivative} />
          )}
        </Fragment>
      ))}
    </>
  );
}
