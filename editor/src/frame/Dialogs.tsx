import { SHORTCUTS } from "../canvas/keys";
import { Identify } from "../identification/Identify";
import { work } from "../jobs";
import { fileOf, save } from "../saving";
import { get, useEditor } from "../state";
import { documentStore } from "../stores";
import { download } from "./downloading";
import { Files, stemOf } from "./Files";
import { closeDialog, Modal } from "./Modal";
import { Scripts } from "./Scripts";

const GESTURES = {
  "Type a name; double-click": "Add a block or a note",
  "Drag from a port": "Wire it",
  "Right-drag or Ctrl+drag a wire": "Branch from it",
  "Drag a wire": "Move that segment",
  "Click a wire or an output": "Plot it",
  "Right-click": "Show what can be done here",
  "Drag; Shift+click": "Select several",
  "Right-drag; Space+drag; wheel": "Pan and zoom",
  Arrows: "Move the selection",
  "Ctrl+V": "Paste",
  "Drag in a plot; Ctrl+wheel": "Zoom; a double click undoes it",
};

function SaveAs() {
  const key = get().view?.key ?? "";
  const submit = (form: FormData) =>
    save(
      String(form.get("name"))
        .trim()
        .replace(/(\.json)?$/i, ".json"),
    );
  return (
    <Modal title="Save as" confirm="Save" submit={submit}>
      <label className="row">
        <span className="label">File name</span>
        <input
          name="name"
          required
          onFocus={(event) => event.target.select()}
          defaultValue={fileOf(key) ?? `${stemOf(key)}.json`}
        />
      </label>
    </Modal>
  );
}

/** What was last chosen under Export code. */
const exported = documentStore("export", { to: "c", period: "" });

function Export() {
  const last = exported.getState();
  const { view, selected } = get();
  const blocks = selected.map((name) => [...(view?.level ?? []), name].join("/"));
  const submit = (form: FormData) => {
    const to = form.get("to") as "c" | "st" | "fmu";
    const period = String(form.get("period"));
    exported.setState({ to, period });
    closeDialog();
    download(`_${to}.zip`, () => work("export", { to, blocks, sample_time: period ? Number(period) : null }), "export");
  };
  return (
    <Modal title="Export code" confirm="Export" submit={submit}>
      <p>
        {blocks.length
          ? `Of ${blocks.join(", ")}.`
          : "Of the whole diagram. For the controller alone, select its blocks first."}
        {view?.scenario && ` The code has the values of the scenario ${view.scenario}.`}
      </p>
      <label className="row">
        <span className="label">Language</span>
        <select name="to" defaultValue={last.to}>
          <option value="c">C</option>
          <option value="st">Structured Text</option>
          <option value="fmu">FMU</option>
        </select>
      </label>
      <label className="row">
        <span className="label">Sample time</span>
        <input
          name="period"
          defaultValue={last.period}
          type="number"
          step="any"
          min="0"
          placeholder="if any block is continuous"
        />
      </label>
    </Modal>
  );
}

function Keys() {
  const shortcuts = Object.entries(SHORTCUTS).map(([keys, { does }]) => [keys, does]);
  return (
    <Modal title="Keys and gestures">
      <table>
        <tbody>
          {[...Object.entries(GESTURES), ...shortcuts]
            .filter(([, does]) => does)
            .map(([keys, does]) => (
              <tr key={keys}>
                <th>{keys}</th>
                <td>{does}</td>
              </tr>
            ))}
        </tbody>
      </table>
    </Modal>
  );
}

export function Dialogs() {
  const dialog = useEditor((state) => state.dialog);
  if (dialog === null) return null;
  if (dialog === "save") return <SaveAs />;
  if (dialog === "export") return <Export />;
  if (dialog === "keys") return <Keys />;
  if (dialog === "identify") return <Identify />;
  if (dialog === "open") {
    return (
      <Modal key="open" title="Open">
        <Files />
      </Modal>
    );
  }
  if ("scriptsOf" in dialog) return <Scripts model={dialog.scriptsOf} />;
  const { overwrite: name, losses } = dialog;
  return (
    <Modal
      key={String(losses)}
      title={`Overwrite ${name}?`}
      confirm="Overwrite"
      isDestructive
      submit={() => save(name, losses)}
    >
      <p>This would be lost:</p>
      <ul>
        {losses.map((loss) => (
          <li key={loss}>{loss}</li>
        ))}
      </ul>
      <p>To keep it, cancel, and save under another name.</p>
    </Modal>
  );
}
