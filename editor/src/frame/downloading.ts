import { type Answer, afterEdits } from "../jobs";
import { type Dialog, get, set } from "../state";
import { stemOf } from "./Files";

/** Hands the outcome of a job to the browser, as a file that is named after the diagram and its scenario.
 * If the job fails, the dialog that it came `from` opens again, with the reason. */
export async function download(suffix: string, job: () => Promise<Answer<ArrayBuffer>>, from?: Dialog): Promise<void> {
  await afterEdits();
  const { view } = get();
  const file = [stemOf(view?.key ?? ""), view?.scenario].filter(Boolean).join("_") + suffix;
  const { ending, value, error, warnings } = await job();
  if (ending === "outdated") return set({ message: `The diagram changed while ${file} was being made. Try again.` });
  if (ending === "failed" && from && !get().dialog) return set({ dialog: from, dialogError: error });
  if (ending !== "done" || !value) return set({ message: error });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([value]));
  link.download = file;
  link.click();
  URL.revokeObjectURL(link.href);
  set({ message: warnings.join("\n") });
}
