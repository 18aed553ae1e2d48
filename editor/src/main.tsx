import "@xyflow/react/dist/base.css";
import "uplot/dist/uPlot.min.css";
import "./style.css";
import { ReactFlowProvider } from "@xyflow/react";
import { createRoot } from "react-dom/client";
import { ask } from "./api";
import { Canvas } from "./canvas/Canvas";
import { Palette } from "./canvas/Palette";
import { followAddress } from "./editing";
import { Inspector } from "./forms/Inspector";
import { Dialogs } from "./frame/Dialogs";
import { Start } from "./frame/Start";
import { Toolbar } from "./frame/Toolbar";
import { Results } from "./results/Results";
import { complain, set, useEditor } from "./state";
import type { Kind } from "./types";

function Message() {
  const message = useEditor((state) => state.message);
  if (!message) return null;
  return (
    <div className="message" role="alert">
      <span>{message}</span>
      <button type="button" aria-label="Close the message" onClick={() => set({ message: "" })}>
        ×
      </button>
    </div>
  );
}

function Workbench() {
  return (
    <ReactFlowProvider>
      <div className="workbench">
        <Toolbar />
        <Palette />
        <Canvas />
        <Results />
        <Inspector />
      </div>
    </ReactFlowProvider>
  );
}

function Editor() {
  const isOpen = useEditor((state) => state.view !== null);
  return (
    <>
      {isOpen ? <Workbench /> : <Start />}
      <Dialogs />
      <Message />
    </>
  );
}

const follow = () => followAddress().catch(complain);
addEventListener("hashchange", follow);
ask<Kind[]>("palette").then((palette) => set({ palette }), complain);
follow().then(() => createRoot(document.getElementById("root") as HTMLElement).render(<Editor />));
