// Stores for what one part of the page has to keep, such as a form's entries or a search's result.

import { create, type StoreApi } from "zustand";
import { useEditor } from "./state";

const prefixed = (name: string) => `blockloop ${name}`;

function recalled<State>(name: string): Partial<State> {
  return JSON.parse(sessionStorage.getItem(prefixed(name)) ?? "{}");
}

function remember<State>(name: string, store: StoreApi<State>, lasting: (keyof State)[]): void {
  const state = store.getState();
  const kept = Object.fromEntries(lasting.map((key) => [key, state[key]]));
  if (lasting.length) sessionStorage.setItem(prefixed(name), JSON.stringify(kept));
}

/** A store that stays as it is when another document is opened. Its `lasting` fields, as JSON, survive a reload. */
export function tabStore<State extends object>(name: string, fresh: State, lasting: (keyof State)[] = []) {
  const store = create<State>(() => ({ ...fresh, ...recalled<State>(name) }));
  addEventListener("pagehide", () => remember(name, store, lasting));
  return store;
}

/** A store that starts afresh for each document. Its `lasting` fields, as JSON, survive a reload or a visit elsewhere. */
export function documentStore<State extends object>(name: string, fresh: State, lasting: (keyof State)[] = []) {
  const store = create<State>(() => fresh);
  let owner: string | undefined;
  useEditor.subscribe(({ view }) => {
    if (view?.document === owner) return;
    remember(`${name} ${owner}`, store, lasting);
    owner = view?.document;
    store.setState({ ...fresh, ...recalled<State>(`${name} ${owner}`) }, true);
  });
  addEventListener("pagehide", () => remember(`${name} ${owner}`, store, lasting));
  return store;
}
