// Talks to the host. Every request can be repeated without harm, so each failure is met by trying again.

const requestTimeout = 30000; // longer than the host holds a poll

// Storage can be full or switched off; then a value lasts until the next load.
const unstored = new Map();

export function recall(key) {
  try { return unstored.get(key) ?? localStorage.getItem("clique-" + key); } catch { return null; }
}

export function remember(key, value) {
  try {
    localStorage.setItem("clique-" + key, value);
    unstored.delete(key);
  } catch {
    unstored.set(key, value);
  }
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
    this.passing = status === 409 || status >= 500; // the same request may work later
    this.unseated = status === 401 || status === 403;
  }
}

async function request(route, options) {
  const response = await fetch(route, options);
  if (!response.ok) throw new Refusal(response.status, await response.text());
  return response;
}

// get asks for something that is no secret.
export const get = async (route, signal) => (await request(route, { signal })).json();

const keys = nacl.box.keyPair();
let shared; // with the host's current key

// call seals a request, so that a listener learns neither the secret nor the words. sealed.go is the other half.
export async function call(route, body, abort = new AbortController()) {
  const timer = setTimeout(() => abort.abort(), requestTimeout);
  try {
    return await sealed(route, body, abort.signal).catch(error => {
      if (error.status !== 409) throw error;
      shared = undefined; // the host has a new key
      return sealed(route, body, abort.signal);
    });
  } finally {
    clearTimeout(timer);
  }
}

async function sealed(route, body, signal) {
  shared ??= nacl.box.before(Uint8Array.from(atob((await get("key", signal)).key), c => c.charCodeAt(0)), keys.secretKey);
  const key = shared, nonce = nacl.randomBytes(nacl.box.nonceLength);
  nonce[0] &= ~1;
  const box = nacl.box.after(new TextEncoder().encode(JSON.stringify({ secret, route, body })), nonce, key);
  const packet = new Uint8Array([...keys.publicKey, ...nonce, ...box]);
  const response = await request("sealed", { method: "POST", body: packet, signal });
  nonce[0] |= 1;
  const opened = nacl.box.open.after(new Uint8Array(await response.arrayBuffer()), nonce, key);
  if (!opened) throw new Error("the answer is not the host's");
  const answer = new TextDecoder().decode(opened), status = +answer.slice(0, 3), text = answer.slice(3);
  if (status !== 200) throw new Refusal(status, text);
  return text && JSON.parse(text);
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
      if (error instanceof Refusal && !error.passing) return error;
      revision = ""; // asks for an answer at once, to show that we are back
      if (failures++ > 0) {
        onOffline(error);
        await pause(Math.min(250 * failures, 2000));
      }
      continue;
    }
    onUpdate(update, update.session !== session);
    ({ session, next: cursor, revision } = update);
    failures = 0;
  }
}
