// What the page knows. The diagram itself stays with the server.

import { create } from "zustand";
import type { Checked, Kind, Margins, Run, View, Wire } from "./types";

export type Dialog = "open" | "save" | "export" | "keys" | { overwrite: string; reason: string };

export const FRESH = {
  view: null as View | null,
  selected: [] as string[],
  wire: null as Wire | null,
  checked: { problems: [], loops: [] } as Checked,
  run: null as Run | null,
  kept: null as Run | null,
  isStale: false, // whether the run is of an earlier diagram
  isLive: true, // whether each change runs by itself
  remarks: [] as string[], // of the last run
  margins: null as Margins | string | null, // or why there are none
  scenario: null as string | null,
  sliding: {} as Record<string, number>,
  probes: [] as string[],
  at: null as string | null,
  dialog: null as Dialog | null,
};

export const useEditor = create(() => ({
  ...FRESH,
  palette: [] as Kind[],
  message: "",
  progress: null as { job: string; label: string; share: number } | null,
}));

export const { getState: get, setState: set } = useEditor;

export const textOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

export function complain(error: unknown): void {
  set({ message: textOf(error) });
}

/** A block or a port as the whole diagram names it. */
export function pathOf(name: string): string {
  return [...(get().view?.level ?? []), name].join("/");
}
