import { type ComponentProps, type KeyboardEvent, useState } from "react";

type Props = Pick<ComponentProps<"input">, "id" | "aria-label" | "aria-invalid" | "placeholder" | "className"> & {
  text: string;
  lines?: boolean;
  commit: (text: string) => unknown;
};

/** A text field that commits on Enter, or when it loses the focus. Escape takes the typing back. */
export function Entry({ text, lines, commit, ...rest }: Props) {
  const [typed, setTyped] = useState<string | null>(null);
  const finish = async () => {
    if (typed !== null && typed !== text) await commit(typed);
    setTyped((now) => (now === typed ? null : now));
  };
  const Tag = lines ? "textarea" : "input";
  return (
    <Tag
      {...rest}
      value={typed ?? text}
      spellCheck={false}
      onChange={(event: { target: { value: string } }) => setTyped(event.target.value)}
      onBlur={finish}
      onKeyDown={(event: KeyboardEvent) => {
        if (event.key === "Enter" && !lines) finish();
        if (event.key === "Escape") setTyped(null);
      }}
    />
  );
}
