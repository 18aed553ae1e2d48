import type { ReactNode } from "react";

type Props<Name extends string> = {
  names: readonly Name[];
  current: Name;
  choose: (name: Name) => void;
  counts?: Partial<Record<Name, number | undefined>>;
  children?: ReactNode;
};

export function Tabs<Name extends string>({ names, current, choose, counts, children }: Props<Name>) {
  return (
    <div className="tabs">
      <div role="tablist">
        {names.map((name) => (
          <button key={name} type="button" role="tab" aria-selected={name === current} onClick={() => choose(name)}>
            {name} {counts?.[name] ? <span className="count">{counts[name]}</span> : null}
          </button>
        ))}
      </div>
      <span className="gap" />
      {children}
    </div>
  );
}
