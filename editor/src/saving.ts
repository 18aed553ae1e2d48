import { ask, isRefusal } from "./api";
import { show, showLatest, withView } from "./editing";
import { afterAllAnswers } from "./jobs";
import { get, set, viewpointOf } from "./state";

export function fileOf(key: string): string | null {
  return key.startsWith("file:") ? key.slice("file:".length) : null;
}

/** Saves what is shown. `accepted` has the losses that the user has agreed to; any other is asked about. */
export function save(chosen?: string, accepted: string[] = []): Promise<void> {
  return withView(async (view) => {
    const name = chosen ?? fileOf(view.key);
    if (!name) return set({ dialog: "save" });
    try {
      show(await ask("save", { at: viewpointOf(view), name, accepted }));
      set({ dialog: null, dialogError: "" });
    } catch (error) {
      if (isRefusal(error, "outdated")) await showLatest(view);
      if (!isRefusal(error, "conflict")) throw error;
      return set({ dialog: { overwrite: name, losses: error.message.split("\n") }, dialogError: "" });
    }
    warnOfRefusals(name);
  });
}

/** A field learns that its entry was refused only once its form has come again, which may be after the saving. */
async function warnOfRefusals(name: string): Promise<void> {
  await afterAllAnswers();
  const refused = Object.values(get().refused);
  if (refused.length) set({ message: `${name} is saved without what was refused: ${refused.join(" ")}` });
}
