import { useState } from "react";
import { flip, group } from "../canvas/keys";
import { removeSelection } from "../canvas/selection";
import { edit, useQuery } from "../editing";
import { enter } from "../navigating";
import { openLoopAt } from "../results/margins";
import { pathOf, useEditor } from "../state";
import type { DocumentView, Port, SceneBlock, SceneWire } from "../types";
import { Entry } from "./Entry";
import { FieldEditor } from "./Fields";

function Button({ action, children }: { action: () => void; children: string }) {
  return (
    <button type="button" onClick={action}>
      {children}
    </button>
  );
}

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

/** The keyboard's way to wire a block. */
function Sources({ view, block }: { view: DocumentView; block: SceneBlock }) {
  const outputs = view.blocks.flatMap(({ name, outputs }) => outputs.map((pin) => `${name}.${pin.name}`));
  const wire = (port: string, source: string) => {
    const target: Port = [block.name, port];
    const dot = source.indexOf(".");
    if (source) edit("connect", { source: [source.slice(0, dot), source.slice(dot + 1)], target });
    else edit("remove", { names: [], inputs: [target] });
  };
  const sourceOf = (port: string) =>
    view.wires.find(({ target }) => target[0] === block.name && target[1] === port)?.source;
  return block.inputs.map(({ name }) => (
    <label key={name} className="row">
      <span className="label">{name} ←</span>
      <select
        aria-label={`Source of ${name}`}
        value={sourceOf(name)?.join(".") ?? ""}
        onChange={(event) => wire(name, event.target.value)}
      >
        <option value="">–</option>
        {outputs.map((each) => (
          <option key={each}>{each}</option>
        ))}
      </select>
    </label>
  ));
}

function FormOf({ view, block }: { view: DocumentView; block?: SceneBlock }) {
  const form = useQuery("form", { block: block?.name ?? null });
  const all = useEditor((state) => state.checked.problems);
  const [isWiring, setWiring] = useState(false);
  if (!form) return null;
  const problems = all.filter((each) => each.block === (block ? pathOf(block.name) : view.level.join("/")));
  const labels = form.fields.map((field) => field.label);
  return (
    <>
      <h2>{form.type}</h2>
      {block && (
        <>
          <Help text={form.help} />
          <div className="row">
            <label htmlFor="block-name">name</label>
            <Entry
              id="block-name"
              text={block.name}
              commit={(name) => edit("rename", { old: block.name, new: name })}
            />
          </div>
        </>
      )}
      {problems
        .filter((each) => !labels.includes(each.parameter ?? ""))
        .map(({ text }) => (
          <p key={text} className="problem">
            {text}
          </p>
        ))}
      {form.fields.map((field) => (
        <FieldEditor
          key={field.label}
          field={field}
          problems={problems.filter((each) => each.parameter === field.label)}
        />
      ))}
      {block && block.inputs.length > 0 && (
        <details onToggle={(event) => setWiring(event.currentTarget.open)}>
          <summary>Inputs</summary>
          {isWiring && <Sources view={view} block={block} />}
        </details>
      )}
    </>
  );
}

function WireSettings({ wire }: { wire: SceneWire }) {
  const source = wire.source.join(".");
  const record = (name: string) => edit("record", { name, source: wire.source });
  return (
    <>
      <h2>Wire</h2>
      <p className="equation">
        {source} → {wire.target.join(".")}
      </p>
      <div className="row">
        <label htmlFor="output-name">record as</label>
        <Entry id="output-name" text="" placeholder="name of an output" commit={record} />
      </div>
      <div className="actions">
        <Button action={() => openLoopAt(pathOf(source))}>Margins here</Button>
        <Button action={removeSelection}>Remove</Button>
      </div>
    </>
  );
}

export function Settings({ view }: { view: DocumentView }) {
  const selected = useEditor((state) => state.selected);
  const wire = useEditor((state) => state.wire);
  if (wire) return <WireSettings wire={wire} />;
  const block = selected.length === 1 ? view.blocks.find(({ name }) => name === selected[0]) : undefined;
  return (
    <>
      {selected.length > 1 ? (
        <h2>{selected.length} blocks</h2>
      ) : (
        <FormOf key={JSON.stringify([view.level, block?.name])} view={view} block={block} />
      )}
      {selected.length > 0 && (
        <div className="actions">
          {block?.opens && <Button action={() => enter(block)}>Go inside</Button>}
          <Button action={flip}>Flip</Button>
          <Button action={group}>Make a subsystem</Button>
          <Button action={removeSelection}>Remove</Button>
        </div>
      )}
    </>
  );
}
