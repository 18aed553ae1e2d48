import { useState } from "react";
import { goTo } from "../editing";
import { Tabs } from "../frame/Tabs";
import { type EditorState, isStale, set, useEditor } from "../state";
import type { ShownProblem } from "../types";
import { Events } from "./Events";
import { FitPlot } from "./FitPlot";
import { Loop } from "./Loop";
import { Plots } from "./Plots";
import { PlotTools } from "./PlotTools";
import { Requirements } from "./Requirements";

const TABS = ["Plots", "Events", "Problems", "Notes"] as const;
const MOST_ABOVE_PLOTS = 3;

async function reveal(path: string): Promise<void> {
  const level = path.split("/");
  const name = level.pop() ?? "";
  await goTo(level);
  set({ selected: [name] });
}

function Problems({ problems }: { problems: ShownProblem[] }) {
  return problems.map(({ text, block }) => (
    <p key={text} className="problem">
      {text}{" "}
      {block && (
        <button type="button" className="quiet" onClick={() => reveal(block)}>
          Show
        </button>
      )}
    </p>
  ));
}

/** Why the results are old, unless a new run is on its way. */
function whyOld(state: EditorState): string {
  if (!state.run || !isStale(state)) return "";
  if (state.checked.problems.length || !state.runBasis) return "These are the results of an earlier run.";
  return state.isLive ? "" : "These are the results of an earlier run. Press Run for new ones.";
}

export function Results() {
  const run = useEditor((state) => state.run);
  const isOld = useEditor(isStale);
  const notice = useEditor(whyOld);
  const remarks = useEditor((state) => state.remarks);
  const { problems: mistakes, loops } = useEditor((state) => state.checked);
  const notes = useEditor((state) => state.view?.notes) ?? [];
  const opened = useEditor((state) => state.view?.document);
  const at = useEditor((state) => state.at);
  const [tab, setTab] = useState<(typeof TABS)[number]>("Plots");

  const failure = run?.failure && !isOld ? [run.failure] : [];
  const ofRun = [...failure, ...[...new Set(remarks)].map((text) => ({ text, block: "" }))];
  const problems = mistakes.length ? mistakes : ofRun;
  const sentences = new Set([
    ...notes,
    ...loops.map((loop) => `The algebraic loop ${loop.join(" → ")} is solved at every step.`),
  ]);
  const counts = { Events: notice ? 0 : run?.eventCount, Problems: problems.length, Notes: sentences.size };
  const age = isOld ? " stale" : "";
  return (
    <section className="results" aria-label="Results">
      <Tabs names={TABS} counts={counts} current={tab} choose={setTab}>
        <PlotTools />
      </Tabs>
      <Requirements />
      <div className="split">
        <div className="body" role="tabpanel">
          {tab === "Plots" && <Problems problems={problems.slice(0, MOST_ABOVE_PLOTS)} />}
          {(tab === "Plots" || tab === "Events") && <p className="origin">{notice}</p>}
          {tab === "Plots" && (
            <div className={`plots${age}`}>
              <FitPlot />
              {run && <Plots run={run} link={`time ${opened}`} />}
            </div>
          )}
          {tab === "Events" && <div className={age}>{run && <Events run={run} />}</div>}
          {tab === "Problems" &&
            (problems.length ? <Problems problems={problems} /> : <p className="faint">No mistakes found.</p>)}
          {tab === "Notes" && [...sentences].map((text) => <p key={text}>{text}</p>)}
        </div>
        {at && <Loop at={at} />}
      </div>
    </section>
  );
}
