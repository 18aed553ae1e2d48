// What all parts of the page share. The diagram itself stays with the server.

import { create } from "zustand";
import type { Run } from "./results/run";
import type { Checked, DocumentView, PaletteEntry, RunChoices, SceneWire, Viewpoint } from "./types";

export type Dialog =
  "open" | "save" | "export" | "keys" | "identify" | { overwrite: string; losses: string[] } | { scriptsOf: string };

/** A document from which the user has gone into a subsystem that is a file. */
export type Including = Pick<DocumentView, "key" | "title" | "level" | "scenario">;

/** What belongs to the open document, and starts afresh with another. */
export const FRESH = {
  view: null as DocumentView | null,
  including: [] as Including[],
  selected: [] as string[],
  wire: null as SceneWire | null,
  /** The values of a slider in motion, which runs use and the diagram does not have yet. */
  sliding: {} as Record<string, number>,
  /** The ports that were clicked, to plot them. */
  probes: [] as string[],
  /** Where the loop is opened for its margins. */
  at: null as string | null,
  /** The operating point of the margins, and the order to which they may approximate dead times. */
  point: null as NonNullable<RunChoices["point"]> | null,
  padeOrder: null as number | null,
  /** Entries that the diagram has not taken, in words. While there is one, the page does not look saved. */
  refused: {} as Record<string, string>,

  checked: { problems: [], loops: [] } as Checked,
  run: null as Run | null,
  /** The `basisOf` the state for which the run was made. */
  runBasis: "",
  /** The last run's warnings, or why there is no run. */
  remarks: [] as string[],
  /** Whether each change runs by itself. */
  isLive: true,
  dialog: null as Dialog | null,
  dialogError: "",
};

export type Progress = { label: string; share: number };

export const useEditor = create(() => ({
  ...FRESH,
  palette: [] as PaletteEntry[],
  message: "",
  progress: null as Progress | null,
}));

export type EditorState = ReturnType<typeof useEditor.getState>;

export const { getState: get, setState: set } = useEditor;

export function viewpointOf({ document, revision, level, scenario }: DocumentView): Viewpoint {
  return { document, revision, level, scenario };
}

/** All that a result depends on. A result is current as long as this stays the same. */
export function basisOf({ view, sliding }: EditorState): string {
  return JSON.stringify([view?.document, view?.modelRevision, view?.scenario, sliding]);
}

/** Whether the run is of something else than the page shows. */
export const isStale = (state: EditorState) => state.runBasis !== basisOf(state);

export const textOf = (error: unknown) => (error instanceof Error ? error.message : String(error));

/** Shows an error, within the dialog if one covers the page. */
export function complain(error: unknown): void {
  set(get().dialog ? { dialogError: textOf(error) } : { message: textOf(error) });
}

/** A block or a port as the whole diagram names it. */
export function pathOf(name: string): string {
  return [...(get().view?.level ?? []), name].join("/");
}
