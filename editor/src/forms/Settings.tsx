import { Fragment, useState } from "react";
import { flip, group, removeSelection } from "../canvas/selection";
import { edit } from "../editing";
import { enter } from "../navigating";
import { openLoopAt } from "../results/margins";
import { plot } from "../running";
import { pathOf, useEditor } from "../state";
import type { DocumentView, Port, SceneBlock, SceneWire } from "../types";
import { Entry } from "./Entry";
import { FormOf } from "./FormOf";
import { isFormOfSelection, useForm } from "./form";

function Button({ action, children }: { action: () => void; children: string }) {
  return (
    <button type="button" onClick={action}>
      {children}
    </button>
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
        {outputs.map((output) => (
          <option key={output}>{output}</option>
        ))}
      </select>
    </label>
  ));
}

function Ports({ view, block }: { view: DocumentView; block: SceneBlock }) {
  const [isWiring, setWiring] = useState(false);
  return (
    <>
      {block.inputs.length > 0 && (
        <details onToggle={(event) => setWiring(event.currentTarget.open)}>
          <summary>Inputs</summary>
          {isWiring && <Sources view={view} block={block} />}
        </details>
      )}
      {block.outputs.length > 0 && (
        <details>
          <summary>Outputs</summary>
          {block.outputs.map(({ name }) => (
            <button key={name} type="button" className="quiet" onClick={() => plot(pathOf(`${block.name}.${name}`))}>
              Plot {name}
            </button>
          ))}
        </details>
      )}
    </>
  );
}

function WireSettings({ view, wire }: { view: DocumentView; wire: SceneWire }) {
  const source = wire.source.join(".");
  const signal = view.wires.find((drawn) => drawn.source.join(".") === source)?.signal ?? "";
  const record = (text: string) => edit("record", { name: text.trim(), source: wire.source }, { showsRefusal: true });
  return (
    <>
      <h2>Wire</h2>
      <p className="equation">
        {source} → {wire.target.join(".")}
      </p>
      <div className="row">
        <label htmlFor="output-name">record as</label>
        <Entry id="output-name" text={signal} placeholder="name of an output" commit={record} />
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
  const form = useForm((state) => state.form);
  const isLoaded = useEditor((state) => form !== null && isFormOfSelection(form, state));
  if (wire) return <WireSettings key={String(wire.target)} view={view} wire={wire} />;
  const block = selected.length === 1 ? view.blocks.find(({ name }) => name === selected[0]) : undefined;
  return (
    <>
      {selected.length > 1 && <h2>{selected.length} blocks</h2>}
      {selected.length <= 1 && form && isLoaded && (
        <Fragment key={form.id}>
          <FormOf form={form} />
          {block && <Ports view={view} block={block} />}
        </Fragment>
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
