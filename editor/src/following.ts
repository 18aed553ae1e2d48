// The page follows changes that are made elsewhere, and hands in what it has when it goes.

import { ask, request } from "./api";
import { refresh, unansweredEdits } from "./editing";
import { jobsUnderWay } from "./jobs";
import { complain, get, textOf, viewpointOf } from "./state";

const ASK_EVERY = 500; // milliseconds
const LARGEST_PARTING = 20_000; // characters. A browser sends only so much for a page that has gone.

let isAsking = false;
let lastComplaint = ""; // It is not repeated, so that its message can be closed.

async function follow(): Promise<void> {
  const { view } = get();
  if (!view || isAsking || document.hidden) return;
  isAsking = true;
  try {
    const revision = await ask("revision", { at: viewpointOf(view) });
    const shown = get().view;
    if (shown?.document === view.document && revision > shown.revision) await refresh();
    lastComplaint = "";
  } catch (error) {
    if (textOf(error) !== lastComplaint) complain(error);
    lastComplaint = textOf(error);
  } finally {
    isAsking = false;
  }
}

/** A field is entered when it loses the focus. */
function partingEdits() {
  if (document.activeElement instanceof HTMLElement) document.activeElement.blur();
  const { view } = get();
  return view ? unansweredEdits(view) : [];
}

function leave(): void {
  const unanswered = partingEdits();
  const jobs = jobsUnderWay();
  const { view } = get();
  if (!view || !(unanswered.length || jobs.length)) return;
  request("leave", { at: viewpointOf(view), unanswered, jobs }, true).catch(() => {});
}

export function startFollowing(): void {
  setInterval(follow, ASK_EVERY);
  addEventListener("focus", follow);
  addEventListener("visibilitychange", follow);
  addEventListener("pagehide", leave);
  addEventListener("beforeunload", (event) => {
    if (JSON.stringify(partingEdits()).length > LARGEST_PARTING) event.preventDefault();
  });
}
