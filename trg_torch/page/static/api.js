// Requests to trg-label. Addresses are relative, so each carries the token of the page's own.

export class Unreachable extends Error {}
export class Conflict extends Error {}

// Undo belongs to a tab, and outlasts a reload.
export const tab = tabName();

function tabName() {
  const name = crypto.randomUUID();
  try {
    return (sessionStorage.tab ??= name);
  } catch {
    return name; // storage is switched off
  }
}

async function request(address, options) {
  const response = await fetch(`api/${address}`, options).catch(() => null);
  if (!response || response.status === 403) {
    throw new Unreachable(
      "trg-label has stopped. Your earlier answers are saved: run it again and open the address that it prints.",
    );
  }
  if (!response.ok) {
    const reply = await response.json().catch(() => ({}));
    if (response.status === 409) throw new Conflict(reply.error);
    throw new Error(reply.error ?? `trg-label failed (${response.status}). See its terminal.`);
  }
  return response;
}

// A list becomes one parameter for each of its items.
export function getFile(name, query = {}) {
  const pairs = Object.entries(query).flatMap(([key, value]) => [value].flat().map((item) => [key, item]));
  return request(`${name}?${new URLSearchParams(pairs)}`);
}

export const bytes = (data) => Uint8Array.from(atob(data), (letter) => letter.charCodeAt(0));

export const get = async (name, query) => (await getFile(name, query)).json();

export async function getPictures(query, name = "pictures") {
  return createImageBitmap(await (await getFile(name, query)).blob());
}

export async function post(name, content = {}) {
  const headers = { "Content-Type": "application/json" };
  const body = JSON.stringify({ tab, ...content });
  return (await request(name, { method: "POST", headers, body })).json();
}

// Runs `job` once at a time. However many calls come meanwhile, it runs once more after them.
export function coalesced(job, onError) {
  let running = false;
  let wanted = false;
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    await null; // calls from the same event share one run
    while (wanted) {
      wanted = false;
      await job().catch(onError);
    }
    running = false;
  };
}
