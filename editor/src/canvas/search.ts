import type { PaletteEntry } from "../types";

/** So that "Transfer Fcn", "transferfcn" and "transfer-fcn" are one word. */
const plain = (text: string) => text.toLowerCase().replace(/[\s_-]/g, "");

/** The best first: a whole name, then the start of one, any part of one, and last the family or the equation. */
export function matching(palette: PaletteEntry[], typed: string): PaletteEntry[] {
  const wanted = plain(typed) || typed.trim();
  if (!wanted) return palette;
  const spelled = typed.trim().toLowerCase();
  const words = spelled.split(/\s+/);
  const rank = ({ label, aliases, family, equation }: PaletteEntry) => {
    const name = plain(label);
    const others = aliases.map((alias) => plain(alias) || alias);
    const about = `${label} ${aliases.join(" ")} ${family} ${equation}`.toLowerCase();
    return [
      label.toLowerCase() === spelled,
      aliases.includes(spelled), // Simulink's “Transport Delay” is not our TransportDelay.
      name === wanted,
      others.includes(wanted),
      name.startsWith(wanted),
      others.some((other) => other.startsWith(wanted)),
      name.includes(wanted),
      words.every((word) => about.includes(word)),
    ].indexOf(true);
  };
  const ranked = commonFirst(palette).map((entry) => ({ entry, rank: rank(entry) }));
  return ranked
    .filter(({ rank }) => rank >= 0)
    .sort((a, b) => a.rank - b.rank)
    .map(({ entry }) => entry);
}

export const commonFirst = (palette: PaletteEntry[]) =>
  [...palette].sort((a, b) => Number(b.isCommon) - Number(a.isCommon));
