// The names that people know users, agencies and applications by.

import { get, hasStatus, list, path } from "./api.js";

const NAME_LIFE = 60_000;
const MOST_LOOKUPS = 100;

/** @type {Map<string, Agency>} */
export let agencies = new Map();
/** @type {Map<string, Named>} */
export let applications = new Map();
/** @type {Map<string, {name: string, learned: number}>} */
const users = new Map();

/** @template {Named} T @param {string} route @returns {Promise<Map<string, T>>} */
async function byID(route) {
  /** @type {Page<T>} */
  const { items } = await list(route);
  return new Map(items.map((item) => [item.id, item]));
}

export async function loadDirectory() {
  [agencies, applications] = await Promise.all([byID("/agencies"), byID("/applications")]);
}

/** @param {Named} record */
export const titleOf = (record) => record.name || record.id;

/** @param {string} id */
export const agencyName = (id) => agencies.get(id)?.name || id;

/** @param {string} id */
export const userName = (id) => users.get(id)?.name ?? id;

/** @param {{user_id: string, alias?: string}} user */
export function remember(user) {
  users.set(user.user_id, { name: user.alias || user.user_id, learned: Date.now() });
}

/** Makes userName know these users. One who is gone, or is another agency's, keeps their ID.
 * @param {string[]} ids */
export async function learnNames(ids) {
  const unknown = [...new Set(ids)].filter((id) => Date.now() - (users.get(id)?.learned ?? 0) > NAME_LIFE);
  await Promise.all(unknown.slice(0, MOST_LOOKUPS).map(async (id) => {
    try {
      remember(await get(path`/users/${id}`));
    } catch (error) {
      if (hasStatus(error, 404)) remember({ user_id: id });
    }
  }));
}
