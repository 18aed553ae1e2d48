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

export async function assign(values: Record<string, number>): Promise<void> {
  await edit("assign", { values });
}

/** While it moves, only the run has its value. The diagram gets that on release, as one step to undo. */
function Row({ slider: { name, value, unit }, isOverruled }: { slider: Slider; isOverruled: boolean }) {
  const moving = useEditor((state) => (Object.hasOwn(state.sliding, name) ? state.sliding[name] : undefined));
  const [[low, high], setRange] = useState(rangeFor(value));
  if (value < low || value > high) setRange(rangeFor(value));
  const slide = (to: number) => {
    set({ sliding: { [name]: Number(to.toPrecision(DIGITS)) } });
  };
  const release = async () => {
    const { sliding } = get();
    if (!Object.hasOwn(sliding, name)) return;
    await assign(sliding);
    if (get().sliding === sliding) set({ sliding: {} });
  };
  const type = (text: string) => {
    if (text.trim() && Number.isFinite(Number(text))) return assign({ [name]: Number(text) });
    set({ message: `${text} is no number. An expression goes under Settings.` });
  };
  return (
    <div className="slider" title={isOverruled ? "The scenario sets this parameter." : undefined}>
      <div className="row">
        <span className="label">{name}</span>
        <Entry aria-label={`Value of ${name}`} text={String(moving ?? value)} commit={type} />
        <span className="faint unit">{unit}</span>
      </div>
      <input
        type="range"
        aria-label={name}
        disabled={isOverruled}
        min={low}
        max={high}
        step={(high - low) / STEPS}
        value={moving ?? value}
        onChange={(event) => slide(event.target.valueAsNumber)}
        onPointerUp={release}
        onKeyUp={release}
        onBlur={release}
      />
    </div>
  );
}

export function Sliders({ view }: { view: DocumentView }) {
  const overruled = view.scenarios.find(({ name }) => name === view.scenario)?.sets ?? [];
  if (!view.sliders.length)
    return <p className="faint">Each parameter of the diagram gets a slider. Add one under Settings.</p>;
  return view.sliders.map((slider) => (
    <Row key={slider.name} slider={slider} isOverruled={overruled.includes(slider.name)} />
  ));
}
