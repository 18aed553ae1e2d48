import { useId } from "react";
import { tidy } from "../canvas/actions";
import { chooseScenario, edit, goTo } from "../editing";
import { chosenCase, stop, work } from "../jobs";
import { goBackTo, open } from "../navigating";
import { keptLines } from "../results/kept";
import { runByHand } from "../running";
import { save } from "../saving";
import { set, useEditor } from "../state";
import type { DocumentView, Tasks } from "../types";
import { download } from "./downloading";

function Menu({ label, items }: { label: string; items: Record<string, () => void> }) {
  const id = useId();
  const choose = (action: () => void) => {
    document.getElementById(id)?.hidePopover();
    action();
  };
  return (
    <>
      <button
        type="button"
        className="quiet"
        popoverTarget={id}
        onClick={(event) =>
          document.getElementById(id)?.style.setProperty("left", `${event.currentTarget.offsetLeft}px`)
        }
      >
        {label}
      </button>
      <div id={id} popover="auto" className="menu">
        {Object.entries(items).map(([text, action]) => (
          <button key={text} type="button" onClick={() => choose(action)}>
            {text}
          </button>
        ))}
      </div>
    </>
  );
}

function Menus({ view }: { view: DocumentView }) {
  const downloader = (what: Tasks["download"]["given"]["what"], ending: string) => () =>
    download(ending, () => work("download", { case: chosenCase(), what, kept: what === "plot" ? keptLines() : [] }));
  const files = {
    New: () => open("new"),
    "Open…": () => set({ dialog: "open" }),
    Save: () => save(),
    "Save as…": () => set({ dialog: "save" }),
    ...(view.key.startsWith("simulink:") && { "Scripts…": () => set({ dialog: { scriptsOf: view.key } }) }),
    Gallery: () => location.assign("#"),
  };
  const downloads = {
    "Results (CSV)": downloader("csv", ".csv"),
    "Plot (PNG)": downloader("plot", ".png"),
    "Drawing (SVG)": downloader("drawing", ".svg"),
    "Report (HTML)": downloader("report", ".html"),
    "Code…": () => set({ dialog: "export" }),
  };
  return (
    <>
      <Menu label="File" items={files} />
      <Menu label="Download" items={downloads} />
    </>
  );
}

function Trail({ view }: { view: DocumentView }) {
  const including = useEditor((state) => state.including);
  const refused = Object.values(useEditor((state) => state.refused));
  const steps = [...including, view].flatMap(({ title, level }, index) =>
    [title, ...level].map((name, depth) => {
      const go = index < including.length ? goBackTo.bind(null, index) : goTo;
      return { name, id: `${index} ${depth}`, go: () => go(level.slice(0, depth)) };
    }),
  );
  return (
    <nav className="trail" aria-label="Subsystems">
      {steps.map(({ name, id, go }) => (
        <button key={id} type="button" className="quiet" onClick={go}>
          {name}
        </button>
      ))}
      <output className="faint">{view.saved ? "" : "unsaved"}</output>
      {refused.length > 0 && (
        <output className="problem" title={refused.join("\n")}>
          {refused.length === 1 ? "1 entry" : `${refused.length} entries`} refused
        </output>
      )}
    </nav>
  );
}

function Running({ view }: { view: DocumentView }) {
  const progress = useEditor((state) => state.progress);
  return (
    <>
      {progress && <span className="faint">{progress.label || "Preparing"}</span>}
      {progress && <progress aria-label="Progress" value={progress.label ? progress.share : undefined} />}
      {view.scenarios.length > 0 && (
        <select
          aria-label="Scenario"
          value={view.scenario ?? ""}
          onChange={(event) => chooseScenario(event.target.value || null)}
        >
          <option value="">No scenario</option>
          {view.scenarios.map(({ name }) => (
            <option key={name}>{name}</option>
          ))}
        </select>
      )}
      <button type="button" className="primary" onClick={progress ? stop : runByHand}>
        {progress ? "Stop" : "Run"}
      </button>
    </>
  );
}

export function Toolbar() {
  const view = useEditor((state) => state.view);
  if (!view) return null;
  const tools: [string, boolean, () => void][] = [
    ["Undo", view.canUndo, () => edit("undo", {})],
    ["Redo", view.canRedo, () => edit("redo", {})],
    ["Tidy", view.blocks.length > 0, tidy],
    ["Identify…", true, () => set({ dialog: "identify" })],
    ["Keys", true, () => set({ dialog: "keys" })],
  ];
  return (
    <header className="toolbar">
      <strong className="brand">blockloop</strong>
      <Menus view={view} />
      {tools.map(([label, isEnabled, action]) => (
        <button key={label} type="button" className="quiet" disabled={!isEnabled} onClick={action}>
          {label}
        </button>
      ))}
      <Trail view={view} />
      <Running view={view} />
    </header>
  );
}
