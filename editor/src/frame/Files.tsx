// The diagrams and the logs in the folder, and the unsaved work on them.

import { useCallback, useEffect, useState } from "react";
import { ask, isRefusal } from "../api";
import { refresh } from "../editing";
import { openLog } from "../identification/identifying";
import { open } from "../navigating";
import { complain, set } from "../state";
import type { DraftEntry, Listing } from "../types";

const MODEL = /\.(slx|mdl)$/i;
export const SCRIPT = /\.(m|mlx|mat)$/i;
const LIST_EVERY = 1500; // milliseconds

export const nameIn = (key: string) => key.slice(key.indexOf(":") + 1);

/** A file's name without its folder and its ending. */
export const stemOf = (key: string) => nameIn(key).replace(/^.*\/|\.\w+$/g, "");

function useRefreshedListing(): [Listing | null, () => Promise<void>] {
  const [listing, setListing] = useState<Listing | null>(null);
  const list = useCallback(() => ask("files", {}).then(setListing), []);
  useEffect(() => {
    let isShown = true;
    const listAgain = async () => {
      if (!isShown) return;
      if (!document.hidden) await list();
      setTimeout(() => listAgain().catch(complain), LIST_EVERY);
    };
    listAgain().catch(complain);
    return () => {
      isShown = false;
    };
  }, [list]);
  return [listing, list];
}

/** The folder's files, followed for as long as they are shown. */
export const useListing = () => useRefreshedListing()[0];

function describe({ blocks, changedAt }: DraftEntry): string {
  const time = new Date(1000 * changedAt).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return `${blocks} ${blocks === 1 ? "block" : "blocks"}, ${time}`;
}

function DraftRow({ draft, list }: { draft: DraftEntry; list: () => Promise<void> }) {
  const [askedAbout, setAskedAbout] = useState<number | null>(null);
  const name = nameIn(draft.key);
  const discard = async () => {
    await ask("discard", { draft: draft.name, changed_at: draft.changedAt }).then(refresh, (error) =>
      complain(isRefusal(error, "outdated") ? `${name} has just been changed again, so it is not discarded.` : error),
    );
    await list().catch(complain);
  };
  if (askedAbout === draft.changedAt) {
    return (
      <div className="row draft">
        <span className="gap">
          Discard the unsaved changes to {name} ({describe(draft)})?
        </span>
        <button type="button" className="primary destructive" onClick={(event) => event.detail < 2 && discard()}>
          Discard the changes
        </button>
        <button type="button" ref={focusOnce} onClick={() => setAskedAbout(null)}>
          Keep
        </button>
      </div>
    );
  }
  return (
    <div className="row draft">
      <button
        key="open"
        type="button"
        className="quiet gap"
        disabled={draft.isElsewhere}
        onClick={() => open(draft.key, { draft: draft.name })}
      >
        {name} <span className="count">{draft.isElsewhere ? "open in another editor" : "unsaved"}</span>{" "}
        <small>{describe(draft)}</small>
      </button>
      {!draft.isElsewhere && (
        <button key="discard" type="button" className="quiet" onClick={() => setAskedAbout(draft.changedAt)}>
          Discard…
        </button>
      )}
    </div>
  );
}

const focusOnce = (button: HTMLButtonElement | null) => button?.focus();

export function Files() {
  const [listing, list] = useRefreshedListing();
  if (!listing) return null;
  const diagrams = listing.files.filter((name) => /\.json$/i.test(name) || MODEL.test(name));
  const choose = (name: string) => {
    if (!MODEL.test(name)) return open(`file:${name}`);
    const key = `simulink:${name}`;
    const isKnown = listing.drafts.some((draft) => draft.key === key && !draft.isElsewhere);
    if (isKnown || !listing.files.some((file) => SCRIPT.test(file))) open(key);
    else set({ dialog: { scriptsOf: key } });
  };
  return (
    <div className="files">
      {listing.drafts
        .filter((draft) => draft.isEdited)
        .map((draft) => (
          <DraftRow key={draft.name} draft={draft} list={list} />
        ))}
      {diagrams.map((name) => (
        <button key={name} type="button" onClick={() => choose(name)}>
          {name}
        </button>
      ))}
      {listing.logs.map((name) => (
        <button key={name} type="button" title="Plot it, and identify a model" onClick={() => openLog(name)}>
          {name} <span className="count">log</span>
        </button>
      ))}
      {!diagrams.length && <p className="faint">This folder holds no diagram and no Simulink model yet.</p>}
    </div>
  );
}
