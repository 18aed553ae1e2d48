import { useState } from "react";
import { ask, isRefusal } from "../api";
import { show, showLatest, withView } from "../editing";
import { open } from "../navigating";
import { useEditor, viewpointOf } from "../state";
import { nameIn, SCRIPT, useListing } from "./Files";
import { closeDialog, Modal } from "./Modal";

function reimport(scripts: string[], revision: number): Promise<void> {
  return withView(async (view) => {
    try {
      show(await ask("reimport", { at: { ...viewpointOf(view), revision }, scripts }));
      closeDialog();
    } catch (error) {
      if (isRefusal(error, "outdated")) await showLatest(view);
      throw error;
    }
  });
}

/** Imports a Simulink model with the files that define its variables, in the order in which they are ticked. */
export function Scripts({ model }: { model: string }) {
  const view = useEditor((state) => (state.view?.key === model ? state.view : null));
  const [ticked, setTicked] = useState(view?.scripts ?? []);
  const listing = useListing();
  const files = [...new Set([...(listing?.files.filter((name) => SCRIPT.test(name)) ?? []), ...ticked])];
  const toggle = (name: string) =>
    setTicked(ticked.includes(name) ? ticked.filter((other) => other !== name) : [...ticked, name]);
  const losesChanges = view !== null && !view.saved;
  return (
    <Modal
      title={`Import ${nameIn(model)}`}
      confirm="Import"
      isDestructive={losesChanges}
      submit={() => (view ? reimport(ticked, view.revision) : open(model, { scripts: ticked }))}
    >
      <p>Which files define its variables? Tick them in the order in which you would run them.</p>
      <div className="files">
        {files.map((name) => (
          <label key={name}>
            <input type="checkbox" checked={ticked.includes(name)} onChange={() => toggle(name)} /> {name}
            {ticked.includes(name) && <span className="count">{ticked.indexOf(name) + 1}</span>}
          </label>
        ))}
        {listing && !files.length && <p className="faint">The folder has no .m, .mlx or .mat file. Copy them there.</p>}
      </div>
      {losesChanges && (
        <p className="problem">
          Importing again replaces your unsaved changes to {nameIn(model)}. To keep them, cancel, and save first.
        </p>
      )}
    </Modal>
  );
}
