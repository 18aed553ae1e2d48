import type { ClipboardEvent } from "react";
import { Entry } from "./Entry";

type Props = { label: string; cells: string[][]; isMatrix: boolean; commit: (text: string) => Promise<unknown> };

const counted = (length: number) => Array.from({ length }, (_, index) => index);

/** A vector or a matrix, cell by cell. Cells that are pasted from a spreadsheet take the place of all. */
export function Table({ label, cells, isMatrix, commit }: Props) {
  const width = cells[0]?.length ?? 0;
  const write = (rows: string[][]) => {
    const texts = rows.map((row) => `[${row.join(", ")}]`);
    return commit(isMatrix || rows.length > 1 ? `[${texts.join(", ")}]` : texts.join());
  };
  const onPaste = (event: ClipboardEvent) => {
    const text = event.clipboardData.getData("text").trim();
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    // A comma in a cell is read as a decimal one, unless three digits follow it.
    // Then the cell is quoted, so that the comma does not split it.
    const rows = text
      .split(/\r?\n/)
      .map((line) => line.split("\t").map((cell) => cell.replace(/^(-?\d+),(\d{1,2}|\d{4,})$/, "$1.$2")));
    const safe = rows.map((row) =>
      row.map((cell) => (cell.includes(",") || !cell.trim() ? JSON.stringify(cell) : cell)),
    );
    write(!isMatrix && safe.every((row) => row.length === 1) ? [safe.flat()] : safe);
  };
  const changed = (i: number, j: number, text: string) =>
    cells.map((row, k) => row.map((cell, l) => (k === i && l === j ? text.trim() || "0" : cell)));
  const resizings: [string, string, string[][] | false][] = [
    ["+ column", "Add a column to", cells.map((row) => [...row, row.at(-1) ?? "0"])],
    ["− column", "Remove a column of", width > 1 && cells.map((row) => row.slice(0, -1))],
    ["+ row", "Add a row to", [...cells, cells.at(-1) ?? []]],
    ["− row", "Remove a row of", cells.length > 1 && cells.slice(0, -1)],
  ];
  return (
    <div className="cells">
      <div style={{ gridTemplateColumns: `repeat(${width}, minmax(4.2em, 1fr))` }} onPaste={onPaste}>
        {counted(cells.length).flatMap((i) =>
          counted(width).map((j) => (
            <Entry
              key={`${i} ${j}`}
              aria-label={`${label}, row ${i + 1}, column ${j + 1}`}
              text={cells[i]?.[j] ?? ""}
              commit={(text) => write(changed(i, j, text))}
            />
          )),
        )}
      </div>
      {resizings.map(([text, does, rows]) => (
        <button
          key={text}
          type="button"
          className="quiet"
          aria-label={`${does} ${label}`}
          disabled={!rows}
          onClick={() => rows && write(rows)}
        >
          {text}
        </button>
      ))}
    </div>
  );
}
