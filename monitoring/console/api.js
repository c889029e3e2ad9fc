// The server's interface: see docs/console-api.md. The token stays in the link's fragment, so a reload keeps it.

const token = new URLSearchParams(location.hash.slice(1)).get("token") ?? "";
const PATIENCE_MS = 30000;

export const hasToken = /^[\x21-\x7e]+$/.test(token);

/** The server answered, and said no. Any other error means that it could not be reached. */
export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

async function request(path, options) {
  const headers = { Authorization: `Bearer ${token}`, ...options.headers };
  const response = await fetch(`api/${path}`, { ...options, headers, cache: "no-store" });
  const text = await response.text();
  if (response.ok) return text ? JSON.parse(text) : null;
  const explained = response.headers.get("Content-Type")?.includes("json");
  throw new Refusal(explained ? JSON.parse(text).error : `the server answered ${response.status}`, response.status);
}

export const get = (route, query = {}) =>
  request(`${route}?${new URLSearchParams(query)}`, { signal: AbortSignal.timeout(PATIENCE_MS) });

export const post = (command) =>
  request("command", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(command),
  });

export const pageLink = (name) => `${encodeURIComponent(name)}?${new URLSearchParams({ token })}`;
