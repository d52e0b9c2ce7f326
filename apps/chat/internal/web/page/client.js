// Talks to the host. Every request can be repeated without harm, so each failure is met by trying again.

const requestTimeout = 30000; // longer than the host holds a poll

// Storage can be switched off; then the visitor is somebody new at each load.
export function recall(key) {
  try { return localStorage.getItem("clique-" + key); } catch { return null; }
}

export function remember(key, value) {
  try { localStorage.setItem("clique-" + key, value); } catch { /* see recall */ }
}

export function randomID() {
  return Array.from(crypto.getRandomValues(new Uint8Array(16)), b => b.toString(16).padStart(2, "0")).join("");
}

const secret = recall("secret") ?? randomID();
remember("secret", secret);

// A Refusal is an answer from the host, as opposed to a failure to reach it.
export class Refusal extends Error {
  constructor(status, message) {
    super(message.trim());
    this.status = status;
  }
}

export async function call(route, body, abort = new AbortController()) {
  const timer = setTimeout(() => abort.abort(), requestTimeout);
  try {
    const response = await fetch(route, {
      method: body ? "POST" : "GET",
      headers: { "Clique-Visitor": secret },
      body: JSON.stringify(body),
      signal: abort.signal,
    });
    const text = await response.text();
    if (!response.ok) throw new Refusal(response.status, text);
    return text && JSON.parse(text);
  } finally {
    clearTimeout(timer);
  }
}

export const pause = ms => new Promise(resolve => setTimeout(resolve, ms));

// A phone that wakes may hold a dead connection: start afresh and do not wait for it to time out.
let poll = new AbortController();
addEventListener("online", () => poll.abort());
document.addEventListener("visibilitychange", () => document.hidden || poll.abort());

// follow hands each update to onUpdate once, in order, until the host refuses.
export async function follow(onUpdate, onOffline) {
  let session = "", cursor = 0, revision = "";
  for (let failures = 0; ;) {
    let update;
    try {
      poll = new AbortController();
      update = await call("events?" + new URLSearchParams({ session, cursor, revision }), undefined, poll);
    } catch (error) {
      if (error instanceof Refusal) return error;
      revision = ""; // asks for an answer at once, to show that we are back
      if (failures++ > 0) {
        onOffline();
        await pause(Math.min(250 * failures, 2000));
      }
      continue;
    }
    onUpdate(update, update.session !== session);
    ({ session, next: cursor, revision } = update);
    failures = 0;
  }
}
