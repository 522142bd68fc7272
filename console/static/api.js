// Requests to the console's server.

import { toast } from "./dom.js";

const PATIENCE_MS = 30_000;

export async function get(path, options = {}) {
  const response = await fetch(`api/${path}`, { signal: AbortSignal.timeout(PATIENCE_MS), ...options });
  if (response.ok) return response;
  const reply = await response.json().catch(() => ({}));
  throw new Error(reply.error ?? `the console's server said ${response.status}`);
}

/** The daemon's reply, or {ok: false, error}. */
export async function ask(cmd, fields = {}) {
  const body = JSON.stringify({ cmd, ...fields });
  try {
    return await (await get("command", { method: "POST", headers: { "Content-Type": "application/json" }, body })).json();
  } catch (error) {
    return { ok: false, error: error.name === "Error" ? error.message : "the console's server does not answer" };
  }
}

/** As `ask`, for something that the operator did and must hear about if it fails. */
export async function command(cmd, fields) {
  const reply = await ask(cmd, fields);
  if (!reply.ok) toast(`Not done: ${reply.error}`);
  return reply;
}

/** A function that asks anew and shows the reply. It tries again after a failure, and only its newest call counts. */
export function loader(cmd, show, fields = {}) {
  let newest = 0;
  return async function load() {
    const mine = ++newest;
    const reply = await ask(cmd, fields);
    if (mine !== newest) return;
    if (reply.ok) show(reply);
    else setTimeout(() => mine === newest && load(), 3000);
  };
}

/** A binary frame: the header's length, the JSON header, the image, and the mask if there is one. */
export function unpack(buffer) {
  const imageAt = 4 + new DataView(buffer).getUint32(0, true);
  const header = JSON.parse(new TextDecoder().decode(buffer.slice(4, imageAt)));
  const maskAt = imageAt + header.image_bytes;
  const mask = maskAt < buffer.byteLength ? new Blob([buffer.slice(maskAt)]) : null;
  return { ...header, image: new Blob([buffer.slice(imageAt, maskAt)]), mask };
}
