import "@xyflow/react/dist/base.css";
import "uplot/dist/uPlot.min.css";
import "./style.css";
import "./frame/frame.css";
import "./canvas/canvas.css";
import "./forms/forms.css";
import "./results/results.css";
import "./identification/identification.css";
import { ReactFlowProvider } from "@xyflow/react";
import { createRoot } from "react-dom/client";
import { ask } from "./api";
import { Canvas } from "./canvas/Canvas";
import { Palette } from "./canvas/Palette";
import { startFollowing } from "./following";
import { Inspector } from "./forms/Inspector";
import { Dialogs } from "./frame/Dialogs";
import { Notices } from "./frame/Notices";
import { Panes } from "./frame/Panes";
import { Start } from "./frame/Start";
import { Toolbar } from "./frame/Toolbar";
import { followAddress } from "./navigating";
import { Results } from "./results/Results";
import { complain, set, useEditor } from "./state";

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
      <Panes>
        <Toolbar />
        <Notices />
        <Palette />
        <Canvas />
        <Results />
        <Inspector />
      </Panes>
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

useEditor.subscribe(({ view, refused }) => {
  const isSaved = view?.saved && !Object.keys(refused).length;
  if (view) document.title = `${isSaved ? "" : "• "}${view.title} – blockloop`;
});
addEventListener("hashchange", followAddress);
startFollowing();
ask("palette", {}).then((palette) => set({ palette }), complain);
followAddress().then(() => createRoot(document.getElementById("root") as HTMLElement).render(<Editor />));
