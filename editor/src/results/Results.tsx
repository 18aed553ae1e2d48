import { useState } from "react";
import { goTo } from "../editing";
import { Tabs } from "../frame/Tabs";
import { isStale, set, useEditor } from "../state";
import type { ShownProblem } from "../types";
import { shown } from "./Chart";
import { useKept } from "./kept";
import { Loop } from "./Loop";
import { Plots, unplot } from "./Plots";
import type { Run } from "./run";

const TABS = ["Plots", "Events", "Problems", "Notes"] as const;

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

function Events({ run }: { run: Run }) {
  if (!run.eventCount) return <p className="faint">No limit, relay or transition acted.</p>;
  const rows = run.events.map((event, serial) => ({ event, serial }));
  return (
    <table>
      {run.eventCount > rows.length && (
        <caption>
          The first {rows.length} of {run.eventCount} events
        </caption>
      )}
      <tbody>
        <tr>
          <th>time</th>
          <th>block</th>
          <th>event</th>
        </tr>
        {rows.map(({ event: [time, block, what], serial }) => (
          <tr key={serial}>
            <td>{shown(time)}</td>
            <td>{block}</td>
            <td>{what}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function PlotTools({ run }: { run: Run }) {
  const probes = useEditor((state) => state.probes);
  const kept = useKept((state) => state.kept);
  return (
    <>
      {probes.map((probe) => (
        <button
          key={probe}
          type="button"
          className="chip"
          aria-label={`Stop plotting ${probe}`}
          onClick={() => unplot(probe)}
        >
          {probe} ×
        </button>
      ))}
      <button type="button" className="quiet" onClick={() => useKept.setState({ kept: kept ? null : run })}>
        {kept ? "Drop the kept run" : "Keep this run"}
      </button>
    </>
  );
}

export function Results() {
  const run = useEditor((state) => state.run);
  const isOld = useEditor(isStale);
  const remarks = useEditor((state) => state.remarks);
  const { problems, loops } = useEditor((state) => state.checked);
  const notes = useEditor((state) => state.view?.notes) ?? [];
  const at = useEditor((state) => state.at);
  const [tab, setTab] = useState<(typeof TABS)[number]>("Plots");
  const counts = { Events: run?.eventCount, Problems: problems.length, Notes: notes.length + loops.length };
  const failure = run?.failure && !isOld ? [run.failure] : [];
  const abovePlots = problems.length
    ? problems.slice(0, 3)
    : [...failure, ...remarks.map((text) => ({ text, block: "" }))];
  const sentences = [
    ...notes,
    ...loops.map((loop) => `The algebraic loop ${loop.join(" → ")} is solved at every step.`),
  ];
  return (
    <section className="results" aria-label="Results">
      <Tabs names={TABS} counts={counts} current={tab} choose={setTab}>
        {run && <PlotTools run={run} />}
      </Tabs>
      <div className="split">
        <div className="body" role="tabpanel">
          {tab === "Plots" && <Problems problems={abovePlots} />}
          {tab === "Plots" && <div className={isOld ? "plots stale" : "plots"}>{run && <Plots run={run} />}</div>}
          {tab === "Events" && run && <Events run={run} />}
          {tab === "Problems" &&
            (problems.length ? <Problems problems={problems} /> : <p className="faint">No mistakes found.</p>)}
          {tab === "Notes" && [...new Set(sentences)].map((text) => <p key={text}>{text}</p>)}
        </div>
        {at && <Loop at={at} />}
      </div>
    </section>
  );
}
