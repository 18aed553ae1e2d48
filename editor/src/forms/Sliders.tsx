import { useState } from "react";
import { edit } from "../editing";
import { get, set, useEditor } from "../state";
import type { DocumentView, Slider } from "../types";
import { Entry } from "./Entry";

const STEPS = 200;
const DIGITS = 6;

/** From 0 to twice the value, or round 0. */
export function rangeFor(value: number): [number, number] {
  return value ? [Math.min(0, 2 * value), Math.max(0, 2 * value)] : [-1, 1];
}

/** The number in a text, or null if it holds none. */
export function numberIn(text: string): number | null {
  const number = Number(text.replace("−", "-"));
  return text.trim() && Number.isFinite(number) ? number : null;
}

/** While it moves, only the run has its value. The diagram gets that on release, as one step to undo. */
function Row({ slider: { name, value, unit, origin } }: { slider: Slider }) {
  const moving = useEditor((state) => (Object.hasOwn(state.sliding, name) ? state.sliding[name] : undefined));
  const [[low, high], setRange] = useState(rangeFor(value));
  if (value < low || value > high) setRange(rangeFor(value));
  const slide = (to: number) => set({ sliding: { ...get().sliding, [name]: Number(to.toPrecision(DIGITS)) } });
  const release = async () => {
    if (moving === undefined) return;
    await edit("assign", { values: { [name]: moving } });
    const { [name]: latest, ...others } = get().sliding;
    if (latest === moving) set({ sliding: others });
  };
  const type = async (text: string) => {
    const typed = numberIn(text);
    if (typed === null) return `"${text}" is no number. An expression goes under Settings.`;
    return edit("assign", { values: { [name]: typed } }, { showsRefusal: true });
  };
  return (
    <div className="slider">
      <div className="row">
        <span className="label">{name}</span>
        <Entry aria-label={`Value of ${name}`} text={String(moving ?? value)} commit={type} />
        <span className="faint unit">{unit}</span>
      </div>
      <input
        type="range"
        aria-label={name}
        min={low}
        max={high}
        step={(high - low) / STEPS}
        value={moving ?? value}
        onChange={(event) => slide(event.target.valueAsNumber)}
        onPointerUp={release}
        onKeyUp={release}
        onBlur={release}
      />
      <p className="origin">{origin}</p>
    </div>
  );
}

export function Sliders({ view }: { view: DocumentView }) {
  if (!view.sliders.length)
    return <p className="faint">Each parameter of the diagram gets a slider. Add one under Settings.</p>;
  return view.sliders.map((slider) => <Row key={`${view.scenario} ${slider.name}`} slider={slider} />);
}
