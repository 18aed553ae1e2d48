import { edit, query } from "../editing";
import { get } from "../state";

export function removeSelection(): void {
  const { selected, wire } = get();
  if (selected.length || wire) edit("remove", { names: selected, inputs: wire ? [wire.target] : [] });
}

let copied = Promise.resolve("");
let isOnlyHere = false; // whether the system's clipboard lacks what was copied

/** The system's clipboard gets the blocks too, where the browser allows it, so that another window can paste them. */
export async function copySelection(): Promise<void> {
  const names = get().selected;
  if (!names.length) return;
  isOnlyHere = true;
  copied = query("copy", { names });
  isOnlyHere = await copied
    .then((text) => navigator.clipboard.writeText(text))
    .then(
      () => false,
      () => true,
    );
}

export async function paste(fromSystem: string, [x, y]: [number, number]): Promise<void> {
  const isOwn = isOnlyHere || !fromSystem.includes('"blocks"');
  const text = isOwn ? await copied : fromSystem;
  if (text) await edit("paste", { text, x, y });
}
