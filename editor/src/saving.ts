import { ask, isRefusal } from "./api";
import { show, showLatest, withView } from "./editing";
import { set, viewpointOf } from "./state";

export function fileOf(key: string): string | null {
  return key.startsWith("file:") ? key.slice("file:".length) : null;
}

export function save(chosen?: string, overwrite = false): Promise<void> {
  return withView(async (view) => {
    const name = chosen ?? fileOf(view.key);
    if (!name) return set({ dialog: "save" });
    try {
      show(await ask("save", { at: viewpointOf(view), name, overwrite }));
      set({ dialog: null });
    } catch (error) {
      if (isRefusal(error, "outdated")) await showLatest(view);
      if (!isRefusal(error, "conflict")) throw error;
      set({ dialog: { overwrite: name, reason: error.message } });
    }
  });
}
