// What the canvas alone would not show, such as a file that has changed on disk.

import { openIncluded } from "../navigating";
import { set, useEditor } from "../state";
import type { Notice } from "../types";

const REMEDIES: Record<NonNullable<Notice["remedy"]>, [label: string, action: (key: string) => void]> = {
  import: ["Import again…", (key) => set({ dialog: { scriptsOf: key } })],
  drafts: ["Show unsaved work…", () => set({ dialog: "open" })],
  open: ["Open it", openIncluded],
};

export function Notices() {
  const notices = useEditor((state) => state.view?.notices);
  return (
    <div className="notices" role="status">
      {notices?.map(({ text, remedy, key }) => (
        <p key={text}>
          {text}{" "}
          {remedy && (
            <button type="button" onClick={() => REMEDIES[remedy][1](key)}>
              {REMEDIES[remedy][0]}
            </button>
          )}
        </p>
      ))}
    </div>
  );
}
