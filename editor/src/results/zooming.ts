// Charts of one link share their zoom.

import type uPlot from "uplot";
import type { Span } from "./numbers";

const WHEEL_ZOOM = 1.0015; // for each unit that the wheel turns
const NARROWEST = 1e-9; // of a zoom, as a share of its end

type Link = { charts: Set<uPlot>; whole: Span; zoom: Span | null };

/** Null stands for the whole. */
export type ChooseRange = (range: Span | null) => void;

const links = new Map<string, Link>();

function showRange({ whole, zoom }: Link, charts: Iterable<uPlot>): void {
  const [min, max] = zoom ?? whole;
  for (const chart of charts) chart.setScale("x", { min, max });
}

function zoomTo(link: Link, zoom: Span | null): void {
  link.zoom = zoom;
  showRange(link, link.charts);
}

/** Shows a chart's new data. The zoom stays only if the data still covers it. */
export function showWithin(name: string, chart: uPlot, whole: Span): void {
  const link = links.get(name);
  if (!link) return;
  link.whole = whole;
  if (link.zoom && (link.zoom[0] < whole[0] || link.zoom[1] > whole[1])) zoomTo(link, null);
  else showRange(link, [chart]);
}

/** Lets the user zoom the chart, together with the others of its link. Returns the way to leave. */
export function joinLink(name: string, chart: uPlot, chooseRange?: ChooseRange): () => void {
  const link: Link = links.get(name) ?? { charts: new Set(), whole: [0, 1], zoom: null };
  links.set(name, link);
  link.charts.add(chart);

  const choose: ChooseRange = chooseRange ?? ((range) => zoomTo(link, range));
  const zoomWithin = (left: number, right: number) => {
    const start = Math.max(chart.posToVal(left, "x"), link.whole[0]);
    const end = Math.min(chart.posToVal(right, "x"), link.whole[1]);
    if (end - start > NARROWEST * Math.abs(end)) choose([start, end]);
  };
  const zoomToSelection = () => {
    const { left, width } = chart.select;
    if (width <= 0) return;
    zoomWithin(left, left + width);
    chart.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
  };
  const zoomWithWheel = (event: WheelEvent) => {
    if (!event.ctrlKey && !event.metaKey) return; // The list of plots scrolls.
    event.preventDefault();
    const at = event.offsetX;
    const factor = WHEEL_ZOOM ** event.deltaY;
    zoomWithin(at - factor * at, at + factor * (chart.over.clientWidth - at));
  };
  chart.hooks.setSelect = [zoomToSelection];
  chart.over.addEventListener("dblclick", () => choose(null));
  chart.over.addEventListener("wheel", zoomWithWheel, { passive: false });

  return () => {
    link.charts.delete(chart);
    if (!link.charts.size) links.delete(name);
  };
}
