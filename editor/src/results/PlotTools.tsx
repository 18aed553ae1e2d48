import { useId, useRef, useState } from "react";
import { useQuery } from "../editing";
import { plot } from "../running";
import { get, isStale, set, useEditor } from "../state";
import { drop, keep, useKept } from "./kept";

const MOST_LISTED = 200;

function focus(element: HTMLElement | null): void {
  element?.focus();
}

function SignalList({ choose }: { choose: (signal: string) => void }) {
  const signals = useQuery("all_signals", {}) ?? [];
  const [typed, setTyped] = useState("");
  const matching = signals.filter((signal) => signal.toLowerCase().includes(typed.trim().toLowerCase()));
  return (
    <>
      <input
        ref={focus}
        aria-label="Search signals"
        placeholder="Search signals"
        value={typed}
        onChange={(event) => setTyped(event.target.value)}
        onKeyUp={(event) => event.key === "Enter" && typed && matching[0] && choose(matching[0])}
      />
      {matching.slice(0, MOST_LISTED).map((signal) => (
        <button key={signal} type="button" onClick={() => choose(signal)}>
          {signal}
        </button>
      ))}
      {matching.length > MOST_LISTED && <p className="faint">Type to find the others.</p>}
    </>
  );
}

/** Offers every output port at any level, with or without a wire, and the terms inside blocks. */
function SignalPicker() {
  const id = useId();
  const menu = useRef<HTMLDivElement>(null);
  const [isOpen, setOpen] = useState(false);
  const choose = (signal: string) => {
    plot(signal);
    menu.current?.hidePopover();
  };
  return (
    <>
      <button type="button" className="quiet signal-picker" popoverTarget={id}>
        Plot a signal…
      </button>
      <div
        id={id}
        ref={menu}
        popover="auto"
        className="menu signals"
        onToggle={(event) => setOpen(event.newState === "open")}
      >
        {isOpen && <SignalList choose={choose} />}
      </div>
    </>
  );
}

function Chip({ does, remove, text }: { does: string; remove: () => void; text: string }) {
  return (
    <button type="button" className="chip" aria-label={does} title={`${does}: ${text}`} onClick={remove}>
      <span>{text}</span> ×
    </button>
  );
}

export function PlotTools() {
  const probes = useEditor((state) => state.probes);
  const run = useEditor((state) => state.run);
  const isOld = useEditor(isStale);
  const runs = useKept((state) => state.runs);
  const unplot = (probe: string) => set({ probes: get().probes.filter((other) => other !== probe) });
  const canKeep = run !== null && !isOld && !runs.some((kept) => kept.run === run);
  return (
    <>
      <div className="chips">
        {probes.map((probe) => (
          <Chip key={probe} does={`Stop plotting ${probe}`} remove={() => unplot(probe)} text={probe} />
        ))}
        {runs.map((kept) => (
          <Chip
            key={kept.number}
            does={`Drop kept run ${kept.number}`}
            remove={() => drop(kept)}
            text={`kept ${kept.number}: ${kept.title}`}
          />
        ))}
      </div>
      <SignalPicker />
      <button type="button" className="quiet" disabled={!canKeep} onClick={() => run && keep(run)}>
        Keep this run
      </button>
    </>
  );
}
