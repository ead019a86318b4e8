// Calls to the API. The token lives as long as the tab, and leaves it only in a header.

const TOKEN = "firelane.token";
const PATIENCE = 15_000;
const LONG_PATIENCE = 600_000;

export const storedToken = () => sessionStorage.getItem(TOKEN);

/** @param {string | null} token */
export function storeToken(token) {
  if (token) sessionStorage.setItem(TOKEN, token);
  else sessionStorage.removeItem(TOKEN);
}

export class ApiError extends Error {
  /** @param {number} status 0 if nothing answered. @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

/** @param {unknown} error @param {...number} statuses */
export const hasStatus = (error, ...statuses) => error instanceof ApiError && statuses.includes(error.status);

/** @param {unknown} error */
export const isOutage = (error) => hasStatus(error, 0, 502, 503);

let clockError = 0;

/** The server's time, so that a console with a wrong clock still shows how long an emergency has lasted. */
export const now = () => Date.now() + clockError;

/** A template tag that escapes each value as one segment of a path.
 * @param {TemplateStringsArray} parts @param {...string} values */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/** An idempotency key. randomUUID would be missing over plain HTTP. */
export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");

/** @typedef {{query?: Query, body?: unknown, key?: string, signal?: AbortSignal}} Options */

/** @param {string} method @param {string} route @param {Options} [options] */
export async function request(method, route, { query = {}, body, key, signal } = {}) {
  const url = new URL(`v1${route}`, document.baseURI);
  for (const [name, value] of Object.entries(query)) {
    if (value) url.searchParams.set(name, String(value));
  }
  const isFile = body instanceof ArrayBuffer;
  const headers = new Headers({ Authorization: `Bearer ${storedToken()}` });
  if (body) headers.set("Content-Type", isFile ? "text/csv" : "application/json");
  if (key) headers.set("Idempotency-Key", key);
  signal ??= AbortSignal.timeout(isFile ? LONG_PATIENCE : PATIENCE);
  const response = await fetch(url, { method, headers, signal, cache: "no-store", body: isFile ? body : JSON.stringify(body) }).catch(() => {
    throw new ApiError(0, "Firelane did not answer. Check the connection and try again: nothing will be done twice.");
  });
  // The header counts whole seconds, so a small difference says nothing.
  const difference = Date.parse(response.headers.get("Date") ?? "") - Date.now();
  clockError = Math.abs(difference) > 3000 ? difference : 0;
  if (!response.ok) throw await refusal(response);
  return response;
}

/** @param {Response} response */
async function refusal(response) {
  /** @type {{detail?: string, errors?: {location?: string, message: string}[]}} */
  const problem = await response.json().catch(() => ({}));
  const causes = problem.errors?.map(({ location, message }) => (location ? `${location.replace("body.", "")}: ${message}` : message));
  return new ApiError(response.status, causes?.join("\n") || problem.detail || `Firelane answered with status ${response.status}.`);
}

/** @template T @param {string} route @param {Query} [query] @returns {Promise<T>} */
export const get = async (route, query) => (await request("GET", route, { query })).json();

/** @template T @param {string} method @param {string} route @param {Options} [options] @returns {Promise<Outcome<T>>} */
export const change = async (method, route, options) => (await request(method, route, options)).json();

/** Follows a list's pages until it has enough.
 * @template T @param {string} route @param {Query} [query] @param {number} [wanted] @returns {Promise<Page<T>>} */
export async function list(route, query = {}, wanted = Infinity) {
  /** @type {Page<T>} */
  const found = { items: [] };
  do {
    /** @type {Page<T>} */
    const page = await get(route, { ...query, after: found.next, limit: Math.min(wanted - found.items.length, 1000) });
    found.items.push(...page.items);
    found.next = page.next;
  } while (found.next && found.items.length < wanted);
  return found;
}

/** @param {string} route @param {Query} query */
export const getFile = async (route, query) => (await request("GET", route, { query, signal: AbortSignal.timeout(LONG_PATIENCE) })).blob();
