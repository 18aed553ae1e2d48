// The page follows changes that are made elsewhere, and hands in what it has when it goes.

import { ask, isRefusal, request } from "./api";
import { refresh, unansweredEdits } from "./editing";
import { jobsUnderWay } from "./jobs";
import { complain, get, viewpointOf } from "./state";

const ASK_EVERY = 500; // milliseconds
const LARGEST_PARTING = 20_000; // characters. A browser sends only so much for a page that has gone.

let isAsking = false;
let isUnreachable = false;

async function follow(): Promise<void> {
  const { view } = get();
  if (!view || isAsking || document.hidden) return;
  isAsking = true;
  try {
    const revision = await ask("revision", { at: viewpointOf(view) });
    const shown = get().view;
    if (shown?.document === view.document && revision > shown.revision) await refresh();
    isUnreachable = false;
  } catch (error) {
    if (!isUnreachable) complain(error);
    isUnreachable = isRefusal(error, "unreachable");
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
