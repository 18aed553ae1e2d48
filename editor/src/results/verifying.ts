// The requirements and the band of the uncertainty, which follow each run.

import { type Answer, chosenCase, latestOnly, work } from "../jobs";
import { afterRun } from "../running";
import { get } from "../state";
import { documentStore } from "../stores";
import type { Bands, Verdicts } from "../types";

export const useVerified = documentStore("verified", {
  verdicts: null as Answer<Verdicts> | null,
  bands: null as Answer<Bands> | null,
});

const hasEnded = ({ ending }: Answer<unknown>) => ending === "outdated" || ending === "stopped";

/** The worst cases of the last search. After a small change they are still about the worst. */
function suspects() {
  const earlier = useVerified.getState().verdicts?.value?.verdicts ?? [];
  return Object.fromEntries(earlier.map((verdict) => [verdict.name, verdict.case]));
}

/** What is quick comes first. The whole uncertainty is searched only once no slider moves. */
const verify = latestOnly(async (unwanted) => {
  const { run, view } = get();
  const show = (part: Partial<ReturnType<typeof useVerified.getState>>) => {
    if (get().view?.document === view?.document) useVerified.setState(part);
  };
  if (!run?.hasRequirements) show({ verdicts: null });
  else {
    const verdicts = await work("verify", { case: chosenCase(), suspects: suspects() }, unwanted);
    if (hasEnded(verdicts)) return;
    show({ verdicts });
  }

  if (!run?.isUncertain) return show({ bands: null });
  const bands = await work("band", { case: chosenCase() }, unwanted);
  if (hasEnded(bands)) return;
  show({ bands });

  if (!run.hasRequirements || unwanted.aborted || Object.keys(get().sliding).length) return;
  const verdicts = await work("verify", { case: chosenCase(), suspects: null }, unwanted);
  if (!hasEnded(verdicts)) show({ verdicts });
});

afterRun(verify);
