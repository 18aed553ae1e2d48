// What the server sends. blockloop/editor makes each of these.

export type Point = [x: number, y: number];
export type Port = [block: string, port: string];
export type Path = (string | number)[];

export type Shape = { tone: "ink" | "faint" | "alert" } & (
  | { kind: "line" | "polygon"; points: Point[] }
  | { kind: "circle"; at: Point; radius: number }
  | { kind: "text"; at: Point; text: string; size: number; anchor: "start" | "middle" | "end"; italic: boolean }
);

export type Pin = { name: string; at: Point; away: Point };

export type Block = {
  name: string;
  type: string;
  at: Point;
  half: Point;
  shapes: Shape[];
  inputs: Pin[];
  outputs: Pin[];
  opens: boolean;
};

export type Wire = { source: Port; target: Port; points: Point[] | null };
export type Slider = { name: string; value: number; unit: string };

export type View = {
  key: string;
  revision: number;
  saved: boolean;
  canUndo: boolean;
  canRedo: boolean;
  level: string[];
  title: string;
  blocks: Block[];
  wires: Wire[];
  sliders: Slider[];
  scenarios: { name: string; sets: string[] }[];
  outputs: string[];
  notes: string[];
  made?: string[] | null;
};

export type Field = {
  path: Path;
  label: string;
  kind: "value" | "text" | "code" | "names" | "choice" | "flag" | "record" | "map" | "list";
  optional: boolean;
  text: string;
  children: Field[];
  options?: string[];
  cells?: string[][] | null;
  matrix?: boolean;
  absent?: boolean;
  blank?: string;
  hint?: string;
  unit?: string;
  help?: string;
};

export type Form = { block: string | null; type: string; help: string; fields: Field[] };
export type Kind = { type: string; family: string; equation: string };
export type Problem = { text: string; block: string; port?: string; parameter?: string };
export type Checked = { problems: Problem[]; loops: string[][] };
export type Listing = { files: string[]; drafts: string[] };

export type SignalHeader = {
  name: string;
  unit: string;
  columns: number;
  width: number;
  states: string[];
  z: number[] | null;
};

export type RunHeader = {
  count: number;
  signals: SignalHeader[];
  panels: string[][];
  timeUnit: string;
  events: [time: number, block: string, what: string][];
  eventCount: number;
  failure: Problem | null;
};

export type Signal = SignalHeader & { values: Float64Array[] };
export type Run = Omit<RunHeader, "signals"> & { t: Float64Array; signals: Map<string, Signal> };
export type Margins = {
  rows: [name: string, value: string, where: string][];
  omega: number[];
  gain: number[];
  phase: number[];
  warnings: string[];
};
export type Found = { values: Record<string, number>; errors: Record<string, string>; summary: string };
