import type { ReactNode, SubmitEvent } from "react";
import { SHORTCUTS } from "../canvas/keys";
import { work } from "../jobs";
import { fileOf, save } from "../saving";
import { get, set, useEditor } from "../state";
import { download } from "./downloading";
import { Files, nameIn } from "./Files";

const GESTURES = {
  "Type a name": "Add a block",
  "Drag from a port": "Wire it",
  "Click a wire": "Plot it",
  "Drag; Shift+click": "Select several",
  "Right-drag; Space+drag; wheel": "Pan and zoom",
  Arrows: "Move the selection",
  "Ctrl+V": "Paste",
  "Drag in a plot; Ctrl+wheel": "Zoom; a double click undoes it",
};

const close = () => set({ dialog: null });

/** A file's name without its folder and its ending. */
export const stemOf = (key: string) => nameIn(key).replace(/^.*\/|\.\w+$/g, "");

type Props = { title: string; confirm?: string; submit?: (form: FormData) => void; children: ReactNode };

function Modal({ title, confirm, submit, children }: Props) {
  const onSubmit = (event: SubmitEvent<HTMLFormElement>) => {
    event.preventDefault();
    submit?.(new FormData(event.currentTarget));
  };
  return (
    <dialog aria-label={title} ref={(dialog) => void (dialog?.open === false && dialog.showModal())} onClose={close}>
      <form onSubmit={onSubmit}>
        <h2>{title}</h2>
        {children}
        <div className="actions">
          {confirm && (
            <button type="submit" className="primary">
              {confirm}
            </button>
          )}
          <button type="button" onClick={close}>
            {confirm ? "Cancel" : "Close"}
          </button>
        </div>
      </form>
    </dialog>
  );
}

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
        <input name="name" required defaultValue={fileOf(key) ?? `${stemOf(key)}.json`} />
      </label>
    </Modal>
  );
}

function Export() {
  const { view, selected } = get();
  const blocks = selected.map((name) => [...(view?.level ?? []), name].join("/"));
  const submit = (form: FormData) => {
    const to = form.get("to") as "c" | "st" | "fmu";
    const period = form.get("period");
    close();
    download(`${stemOf(view?.key ?? "")}_${to}.zip`, () =>
      work("export", { to, blocks, sample_time: period ? Number(period) : null }),
    );
  };
  return (
    <Modal title="Export code" confirm="Export" submit={submit}>
      <p>
        {blocks.length
          ? `Of ${blocks.join(", ")}.`
          : "Of the whole diagram. For the controller alone, select its blocks first."}
      </p>
      <label className="row">
        <span className="label">Language</span>
        <select name="to">
          <option value="c">C</option>
          <option value="st">Structured Text</option>
          <option value="fmu">FMU</option>
        </select>
      </label>
      <label className="row">
        <span className="label">Sample time</span>
        <input name="period" type="number" step="any" min="0" placeholder="if any block is continuous" />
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
  if (dialog === "open") {
    return (
      <Modal key="open" title="Open">
        <Files />
      </Modal>
    );
  }
  return (
    <Modal key="overwrite" title="Overwrite the file?" confirm="Overwrite" submit={() => save(dialog.overwrite, true)}>
      <p>{dialog.reason} To keep both, cancel, and save under another name.</p>
    </Modal>
  );
}
