import { useEffect, useState } from "react";
import { ask } from "../api";
import { open } from "../navigating";
import { complain } from "../state";
import type { Listing } from "../types";

const MODEL = /\.(slx|mdl)$/i;
const WORKSPACE = /\.(m|mlx|mat)$/i;

export const nameIn = (key: string) => key.slice(key.indexOf(":") + 1);

export function useListing(): Listing | null {
  const [listing, setListing] = useState<Listing | null>(null);
  useEffect(() => {
    ask("files", {}).then(setListing, complain);
  }, []);
  return listing;
}

/** A Simulink model, and the files that define its variables in the order in which they are ticked. */
function Import({ model, files }: { model: string; files: string[] }) {
  const [workspace, setWorkspace] = useState<string[]>([]);
  const toggle = (name: string) =>
    setWorkspace(workspace.includes(name) ? workspace.filter((each) => each !== name) : [...workspace, name]);
  return (
    <div className="files">
      <p>Which files define the variables of {model}? Tick them in the order in which you would run them.</p>
      {files.map((name) => (
        <label key={name}>
          <input type="checkbox" checked={workspace.includes(name)} onChange={() => toggle(name)} /> {name}
          {workspace.includes(name) && <span className="count">{workspace.indexOf(name) + 1}</span>}
        </label>
      ))}
      <button type="button" className="primary" onClick={() => open(`simulink:${model}`, { workspace })}>
        Import
      </button>
    </div>
  );
}

function Draft({ documentKey: key }: { documentKey: string }) {
  const [state, setState] = useState<"kept" | "asking" | "gone">("kept");
  const discard = () => ask("discard", { key }).then(() => setState("gone"), complain);
  if (state === "gone") return null;
  return (
    <div className="row">
      <button type="button" onClick={() => open(key)}>
        {nameIn(key)} <span className="count">unsaved</span>
      </button>
      <button type="button" className="quiet" onClick={state === "asking" ? discard : () => setState("asking")}>
        {state === "asking" ? "Really discard the changes" : "Discard"}
      </button>
    </div>
  );
}

export function Files() {
  const listing = useListing();
  const [model, setModel] = useState("");
  if (!listing) return null;
  const workspace = listing.files.filter((name) => WORKSPACE.test(name));
  const diagrams = listing.files.filter((name) => /\.json$/i.test(name) || MODEL.test(name));
  const choose = (name: string) => {
    const key = `${MODEL.test(name) ? "simulink" : "file"}:${name}`;
    if (MODEL.test(name) && workspace.length && !listing.drafts.includes(key)) setModel(name);
    else open(key);
  };
  if (model) return <Import model={model} files={workspace} />;
  return (
    <div className="files">
      {listing.drafts.map((key) => (
        <Draft key={key} documentKey={key} />
      ))}
      {diagrams.map((name) => (
        <button key={name} type="button" onClick={() => choose(name)}>
          {name}
        </button>
      ))}
      {!diagrams.length && <p className="faint">This folder holds no diagram and no Simulink model yet.</p>}
    </div>
  );
}
