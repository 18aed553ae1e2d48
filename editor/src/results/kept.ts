import { tabStore } from "../stores";
import type { Run } from "./run";

export const useKept = tabStore("kept", { kept: null as Run | null });
