import type { ReactNode, SubmitEvent } from "react";
import { set, useEditor } from "../state";

export const closeDialog = () => set({ dialog: null, dialogError: "" });

type Props = {
  title: string;
  confirm?: string;
  /** Whether confirming loses something. Cancel then has the focus, so that a second Enter does no harm. */
  isDestructive?: boolean;
  submit?: (form: FormData) => void;
  children: ReactNode;
};

export function showModal(dialog: HTMLDialogElement | null): void {
  if (!dialog || dialog.open) return;
  dialog.showModal();
  dialog.scrollTop = 0; // The focus may have gone to a button at its end.
}

export function Modal({ title, confirm, isDestructive, submit, children }: Props) {
  const error = useEditor((state) => state.dialogError);
  const onSubmit = (event: SubmitEvent<HTMLFormElement>) => {
    event.preventDefault();
    submit?.(new FormData(event.currentTarget));
  };
  return (
    <dialog aria-label={title} ref={showModal} onClose={closeDialog}>
      <form onSubmit={onSubmit}>
        <h2>{title}</h2>
        {children}
        {error && (
          <p className="problem" role="alert">
            {error}
          </p>
        )}
        <div className="actions">
          {confirm && (
            <button type="submit" className={isDestructive ? "primary destructive" : "primary"}>
              {confirm}
            </button>
          )}
          <button
            type="button"
            ref={(button) => void button?.toggleAttribute("autofocus", Boolean(isDestructive))}
            onClick={closeDialog}
          >
            {confirm ? "Cancel" : "Close"}
          </button>
        </div>
      </form>
    </dialog>
  );
}
