// Whatever the page keeps under a name follows that name, also through Undo and through changes in another tab.

import type { Rename } from "./types";

const listeners: ((renames: Rename[]) => void)[] = [];

/** The listener is called just before the view with the new names is shown. */
export function onRename(listener: (renames: Rename[]) => void): void {
  listeners.push(listener);
}

export function announce(renames: Rename[]): void {
  if (renames.length) for (const listener of listeners) listener(renames);
}

/** What the name has become. With a block go its ports and whatever lies inside it. */
export function renamed(name: string, kind: Rename["kind"], renames: Rename[]): string {
  let current = name;
  for (const rename of renames.filter((candidate) => candidate.kind === kind)) {
    const isPart = kind === "block" && [".", "/"].some((mark) => current.startsWith(rename.old + mark));
    if (isPart || current === rename.old) current = rename.new + current.slice(rename.old.length);
  }
  return current;
}
