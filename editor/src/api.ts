// Requests to the server. Their types come from the server's own.

import type { Requests } from "./types";

const token = new URLSearchParams(location.search).get("token") ?? "";

/** The server has declined, and says why. A conflict is something that the user may overrule. */
export class Refusal extends Error {
  constructor(
    message: string,
    readonly kind: "mistake" | "conflict" | "outdated" = "mistake",
  ) {
    super(message);
  }
}

export const isRefusal = (error: unknown, kind: Refusal["kind"]): error is Refusal =>
  error instanceof Refusal && error.kind === kind;

type Given<Name extends keyof Requests> = Requests[Name]["given"];
type Reply<Name extends keyof Requests> = Requests[Name]["reply"];

/** With `keepalive`, the request outlives the page. */
export async function request<Name extends keyof Requests>(
  name: Name,
  given: Given<Name>,
  keepalive = false,
): Promise<{ reply: Reply<Name>; warnings: string[] }> {
  const options = { method: "POST", headers: { "X-Token": token }, body: JSON.stringify(given), keepalive };
  const response = await fetch(`/api/${name}`, options).catch(() => {
    throw new Refusal("The editor's server does not answer. Start it again: your work until now is kept.");
  });
  if (!response.ok) throw new Refusal(await response.text());
  const report = response.headers.get("X-Report");
  if (report) return { reply: { ...JSON.parse(report), value: await response.arrayBuffer() }, warnings: [] };
  const answer = await response.json();
  if ("error" in answer) throw new Refusal(answer.error, answer.kind);
  return answer;
}

export async function ask<Name extends keyof Requests>(name: Name, given: Given<Name>): Promise<Reply<Name>> {
  return (await request(name, given)).reply;
}
