// uPlot in React. Charts of one link share their cursor and their zoom.

import { useEffectEvent, useLayoutEffect, useRef } from "react";
import uPlot from "uplot";
import { drawMarks, heightsOf, type Marks } from "./marks";
import { logarithmicTicks, rangeAround, type Span, shown, sizeOf, spanOf, tickLabels } from "./numbers";
import { type ChooseRange, joinLink, showWithin } from "./zooming";

export const COLOURS = ["#2f81d6", "#e0566b", "#2aa876", "#e39a1c", "#9a72d0", "#22a8bd", "#b07a62", "#d96fb8"];
export const GREY = "#808a96"; // It can be read in both themes.
const GRID = { stroke: "#808a9628", width: 1 };
const LETTER_WIDTH = 7; // in pixels, on an axis
const LEAST_AXIS_WIDTH = 56;
const LONGEST_STATE = 14; // letters
const MARKS_REACH = 3; // beyond the lines, as a multiple of their span
const MANY_POINTS = 20_000;

export type Line = {
  label: string;
  colour: string;
  dash?: number[];
  asDots?: boolean;
  isHeld?: boolean;
  states?: string[];
};

/** `x` and `y` name the axes. `heights` fixes the range of the second, and `steps` the distances of its ticks. */
type Look = {
  link: string;
  x: string;
  y?: string;
  lines: Line[];
  isLogarithmic?: boolean;
  heights?: Span;
  steps?: number[];
  isDense?: boolean;
};

/** `whole` is the range of x, if that is not the data's. An `image` fills the plot over its own range of x. */
type Content = {
  data: uPlot.AlignedData;
  whole?: Span;
  image?: { source: CanvasImageSource; across: Span };
  marks?: Marks;
};

/** uPlot finds no ticks for very large or small numbers, so it gets them in a `unit` that makes them usual. */
type Drawn = { unit: number; span: Span; image?: Content["image"]; marks?: Marks };

function inUsualNumbers([x, ...columns]: uPlot.AlignedData): [uPlot.AlignedData, Drawn] {
  const span = spanOf(columns);
  const size = sizeOf(span);
  const unit = size > 1e9 || (size > 1e-300 && size < 1e-3) ? Number(`1e${Math.floor(Math.log10(size))}`) : 1;
  const isUsual = (value: number | null | undefined) => value == null || Number.isFinite(value);
  const scaled = columns.map((column) =>
    unit === 1 && (column as (number | null)[]).every(isUsual)
      ? column
      : Array.from(column, (value) => (value != null && Number.isFinite(value) ? value / unit : null)),
  );
  return [[x, ...scaled], { unit, span }];
}

/** The names of the states, if all the lines are of machines that have the same ones. */
function commonStates(lines: Line[]): string[] {
  const states = lines[0]?.states ?? [];
  return lines.every((line) => String(line.states) === String(states)) ? states : [];
}

const widthOf = (labels: string[]) => LETTER_WIDTH * Math.max(0, ...labels.map(({ length }) => length));

function axesFor({ y, lines, isLogarithmic, steps }: Look, drawn: Drawn): uPlot.Axis[] {
  const states = commonStates(lines);
  const common = { stroke: GREY, grid: GRID, ticks: GRID, font: "11px system-ui", labelFont: "11px system-ui" };
  // A canvas has no text, so the labels are kept for screen readers too.
  const noted = (chart: uPlot, axis: "x" | "y", labels: string[]) => {
    chart.root.dataset[axis] = labels.filter(Boolean).join(" ");
    chart.root.ariaDescription = `Across: ${chart.root.dataset.x}. Up: ${chart.root.dataset.y}.`;
    return labels;
  };
  const across: uPlot.Axis = {
    ...common,
    size: 24,
    values: (chart, ticks) => noted(chart, "x", tickLabels(ticks)),
  };
  if (isLogarithmic) {
    // uPlot's own search never ends if the axis starts just below a power of ten.
    across.splits = (_chart, _axis, min, max) => logarithmicTicks([min, max]);
  } else {
    across.space = (_chart, _axis, min, max) => 20 + Math.max(30, widthOf(tickLabels([roundedTo(max, max - min)])));
  }
  const stateLabels = states.map((name) =>
    name.length > LONGEST_STATE ? `${name.slice(0, LONGEST_STATE - 1)}…` : name,
  );
  const up: uPlot.Axis = {
    ...common,
    label: y,
    labelSize: 16,
    space: isLogarithmic ? 13 : 22, // Bode plots are low.
    size: (_, labels) => Math.max(LEAST_AXIS_WIDTH - (y ? 16 : 0), 16 + widthOf(labels ?? [])),
    splits: states.length ? [...states.keys()] : undefined,
    values: (chart, ticks) =>
      noted(chart, "y", states.length ? stateLabels : tickLabels(ticks.map((tick) => tick * drawn.unit))),
  };
  if (steps) up.incrs = steps;
  return [across, up];
}

/** A value with as many digits as the ticks of an axis of this length have. */
function roundedTo(value: number, length: number): number {
  const step = 10 ** Math.floor(Math.log10(length / 10 || 1));
  return Math.round(value / step) * step + step;
}

function seriesFor(
  { label, colour, dash, asDots, isHeld, states }: Line,
  isDense: boolean,
  drawn: Drawn,
): uPlot.Series {
  const series: uPlot.Series = {
    label,
    stroke: colour,
    width: dash ? 1.2 : 1.5,
    dash,
    // Whole pixels make steps of a smooth curve, but uPlot needs them to skip the points that share a pixel.
    pxAlign: isDense ? 1 : 0,
    spanGaps: true,
    points: { show: Boolean(asDots), size: 3, width: 0, fill: colour },
    value: (_, value) => (value == null ? "–" : (states?.[value] ?? shown(value * drawn.unit, drawn.span))),
  };
  if (asDots) series.paths = () => null;
  else if (isHeld || states?.length) series.paths = uPlot.paths.stepped?.({ align: 1 });
  return series;
}

function drawImage(chart: uPlot, { image }: Drawn): void {
  if (!image) return;
  const { ctx, bbox } = chart;
  const [left = 0, right = 0] = image.across.map((x) => chart.valToPos(x, "x", true));
  ctx.save();
  ctx.beginPath();
  ctx.rect(bbox.left, bbox.top, bbox.width, bbox.height);
  ctx.clip();
  ctx.drawImage(image.source, left, bbox.top, right - left, bbox.height);
  ctx.restore();
}

/** An unstable case or a distant limit must not flatten the lines, so the range grows only so far. */
function withMarks(span: Span, { marks, unit }: Drawn): Span {
  const heights = marks ? heightsOf(marks) : [];
  if (!heights.length) return span;
  const reach = MARKS_REACH * (span[1] - span[0]) || Infinity;
  const within = (height: number) => Math.min(Math.max(height / unit, span[0] - reach), span[1] + reach);
  return spanOf([span, spanOf(heights).map(within)]);
}

function optionsFor(look: Look, drawn: Drawn): uPlot.Options {
  const { link, x, lines, isLogarithmic, heights, isDense = false } = look;
  const stateCount = commonStates(lines).length;
  const fixed: Span | undefined = stateCount ? [-0.5, stateCount - 0.5] : heights;
  return {
    width: 1,
    height: 1,
    padding: [8, 18, 0, 0],
    scales: {
      x: { time: false, distr: isLogarithmic ? 3 : 1, range: (_, min, max) => [min, max] },
      y: { range: (_, min, max) => fixed ?? rangeAround(withMarks([min ?? 0, max ?? 0], drawn)) },
    },
    axes: axesFor(look, drawn),
    legend: { markers: { dash: (_, index) => (lines[index - 1]?.dash ? "dashed" : "solid") } },
    cursor: {
      y: false,
      drag: { setScale: false },
      sync: { key: link, filters: { pub: (event) => event === "mousemove" || event === "mouseleave" } },
    },
    series: [{ label: x, value: (_, value) => shown(value) }, ...lines.map((line) => seriesFor(line, isDense, drawn))],
    hooks: {
      draw: [(chart) => drawImage(chart, drawn), (chart) => drawn.marks && drawMarks(chart, drawn.marks, drawn.unit)],
    },
  };
}

/** With `chooseRange`, the gestures that would zoom call it instead. It must stay the same function. */
export function Chart({
  data,
  whole,
  image,
  marks,
  chooseRange,
  ...look
}: Look & Content & { chooseRange?: ChooseRange }) {
  const holder = useRef<HTMLDivElement>(null);
  const chart = useRef<uPlot | null>(null);
  const drawn = useRef<Drawn>({ unit: 1, span: [0, 0] }).current;
  const lookText = JSON.stringify({ ...look, isDense: data[0].length > MANY_POINTS });
  const fill = useEffectEvent((plot: uPlot) => {
    const [usual, scale] = inUsualNumbers(data);
    Object.assign(drawn, scale, { image, marks, unit: look.heights ? 1 : scale.unit });
    plot.setData(usual, false);
    showWithin(look.link, plot, whole ?? [data[0][0] ?? 0, data[0].at(-1) ?? 1]);
  });
  useLayoutEffect(() => {
    const element = holder.current as HTMLDivElement;
    const own: Look = JSON.parse(lookText);
    const plot = new uPlot(optionsFor(own, drawn), [[]], element);
    const leaveLink = joinLink(own.link, plot, chooseRange);
    const resizing = new ResizeObserver(() => {
      plot.root.style.width = `${element.clientWidth}px`; // The legend's lines depend on it.
      const legend = element.querySelector(".u-legend")?.clientHeight ?? 0;
      plot.setSize({ width: element.clientWidth, height: element.clientHeight - legend });
    });
    resizing.observe(element);
    chart.current = plot;
    return () => {
      resizing.disconnect();
      leaveLink();
      plot.destroy();
    };
  }, [lookText, drawn, chooseRange]);
  useLayoutEffect(() => {
    if (chart.current) fill(chart.current);
  }, [lookText, data, image, marks, whole?.[0], whole?.[1]]);
  return <div className="chart" ref={holder} />;
}
