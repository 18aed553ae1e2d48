import type { RunHeader, SignalHeader } from "../types";

const DOUBLE = 8; // bytes

export type Signal = SignalHeader & { values: Float64Array[] };
export type Run = Omit<RunHeader, "signals"> & { t: Float64Array; signals: Map<string, Signal>; content: ArrayBuffer };

/** A run from its bytes: the length of a header, the header as JSON, and then columns of doubles. */
export function unpacked(content: ArrayBuffer): Run {
  const length = new DataView(content).getUint32(0, true);
  const header: RunHeader = JSON.parse(new TextDecoder().decode(new Uint8Array(content, DOUBLE, length)));
  let offset = DOUBLE + length;
  const column = () => {
    const values = new Float64Array(content, offset, header.count);
    offset += values.byteLength;
    return values;
  };
  const t = column();
  const signals = new Map<string, Signal>();
  for (const signal of header.signals) {
    signals.set(signal.name, { ...signal, values: Array.from({ length: signal.columns }, column) });
  }
  return { ...header, t, signals, content };
}
