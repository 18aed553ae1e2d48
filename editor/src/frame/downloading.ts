import { type Answer, afterEdits } from "../jobs";
import { set } from "../state";

/** Hands the outcome of a job to the browser, as a file of this name. */
export async function download(file: string, job: () => Promise<Answer<ArrayBuffer>>): Promise<void> {
  await afterEdits();
  const { ending, value, error, warnings } = await job();
  if (ending === "outdated") return set({ message: `The diagram changed while ${file} was being made. Try again.` });
  if (ending !== "done" || !value) return set({ message: error });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([value]));
  link.download = file;
  link.click();
  URL.revokeObjectURL(link.href);
  set({ message: warnings.join("\n") });
}
