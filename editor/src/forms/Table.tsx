import type { ClipboardEvent } from "react";
import { Entry } from "./Entry";
import { editField, type Field, orComplain } from "./form";

const counted = (length: number) => Array.from({ length }, (_, index) => index);

/** A vector or a matrix, cell by cell. Each change names only itself, so none undoes one that is under way. */
export function Table({ label, field, cells }: { label: string; field: Field; cells: string[][] }) {
  const width = cells[0]?.length ?? 0;
  const onPaste = (event: ClipboardEvent) => {
    const text = event.clipboardData.getData("text").trim();
    if (!/[\t\n]/.test(text)) return;
    event.preventDefault();
    orComplain(editField(field, "paste_table", { text }));
  };
  const resizings = [
    { text: "+ column", does: "Add a column to", rows: 0, columns: 1 },
    { text: "− column", does: "Remove a column of", rows: 0, columns: -1 },
    { text: "+ row", does: "Add a row to", rows: 1, columns: 0 },
    { text: "− row", does: "Remove a row of", rows: -1, columns: 0 },
  ];
  return (
    <div className="cells">
      <div style={{ gridTemplateColumns: `repeat(${width}, minmax(4.2em, 1fr))` }} onPasteCapture={onPaste}>
        {counted(cells.length).flatMap((row) =>
          counted(width).map((column) => (
            <Entry
              key={`${row} ${column}`}
              aria-label={`${label}, row ${row + 1}, column ${column + 1}`}
              text={cells[row]?.[column] ?? ""}
              commit={(text) => editField(field, "enter_cell", { row, column, text })}
            />
          )),
        )}
      </div>
      {resizings.map(({ text, does, rows, columns }) => (
        <button
          key={text}
          type="button"
          className="quiet"
          aria-label={`${does} ${label}`}
          disabled={width + columns < 1 || cells.length + rows < 1}
          onClick={() => orComplain(editField(field, "resize_table", { rows, columns }))}
        >
          {text}
        </button>
      ))}
    </div>
  );
}
