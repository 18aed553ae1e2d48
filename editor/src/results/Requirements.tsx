import { useIsCurrent } from "../jobs";
import type { Verdict } from "../types";
import { useVerified } from "./verifying";

/** One failed case is enough to fail, but a pass counts only once the uncertainty has been searched. */
function Outcome({ verdict, method }: { verdict: Verdict; method: string }) {
  const { name, passed, summary, detail } = verdict;
  const isOpen = passed && !method;
  const [mark, words] = isOpen ? ["…", "met so far"] : passed ? ["✓", "met"] : ["✗", "failed"];
  return (
    <li
      className={`${passed ? "met" : "failed"}${isOpen ? " open" : ""}`}
      aria-label={`${name}: ${words}`}
      title={`${detail}\n${method || "The rest of the uncertainty has not been searched yet."}`}
    >
      <span className="mark">{mark}</span> <b>{name}</b> {summary}
    </li>
  );
}

export function Requirements() {
  const { verdicts, bands } = useVerified();
  const isCurrent = useIsCurrent(verdicts ?? bands);
  const remarks = [...new Set([verdicts?.error, bands?.error, bands?.value?.remark])].filter(Boolean);
  const found = verdicts?.value;
  if (!found && !remarks.length) return null;
  return (
    <ul className={`requirements${isCurrent ? "" : " stale"}`} aria-label="Outcome of the requirements">
      {found?.verdicts.map((verdict) => (
        <Outcome key={verdict.name} verdict={verdict} method={found.method} />
      ))}
      {remarks.map((text) => (
        <li key={text} className="failed">
          {text}
        </li>
      ))}
    </ul>
  );
}
