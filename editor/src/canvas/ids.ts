// React Flow puts ids into selectors, where a name's quotes would do harm.

import type { SceneWire } from "../types";

const NOTE = "note-"; // No block's id has a hyphen.

export const idOf = (name: string) => name.replace(/[^A-Za-z0-9]/g, (letter) => `_${letter.charCodeAt(0)}_`);
export const nameOf = (id: string) => id.replace(/_(\d+)_/g, (_, code) => String.fromCharCode(Number(code)));
export const wireId = ({ target }: SceneWire) => idOf(target.join("."));
export const noteId = (index: number) => `${NOTE}${index}`;
export const noteIndex = (id: string) => (id.startsWith(NOTE) ? Number(id.slice(NOTE.length)) : undefined);
