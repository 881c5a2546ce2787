// Where the visitor is, and who. The address holds all of a page's state, so that it can be shared.

import { use } from "./api.js";
import { addDays } from "./format.js";

export const RANGES = {
  today: "Today",
  "7d": "7 days",
  "30d": "30 days",
  month: "This month",
  "90d": "90 days",
};

export const session = () => use("session", {}, 30);
export const status = () => use("status", {}, 5);
export const isAdmin = () => session().role === "admin";
export const isHolder = () => session().role === "holder";

export function place() {
  const [page, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/s);
  const fields = new URLSearchParams(query);
  return { ...Object.fromEntries(fields), page, where: fields.getAll("where") };
}

/** A link to this page with some changes, or to another page, which keeps only the range and the filters. */
export function link(changes) {
  const here = place();
  const kept = "page" in changes ? { range: here.range, where: here.where } : here;
  const { page, where, ...rest } = { ...kept, ...changes };
  const pairs = [
    ...where.map((pair) => ["where", pair]),
    ...Object.entries(rest).filter(([, value]) => value),
  ];
  return `#/${page}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
}

export const callerLink = (label, value) => link({ page: "", where: [`${label}=${value}`] });
export const split = (pair) => [...pair.split(/=(.*)/s), ""].slice(0, 2);

/** The history of the calls that this page is about. A holder gets its own. */
export const history = (path, query, seconds) =>
  use(isHolder() ? `me/${path}` : path, { ...query, where: place().where }, seconds);

export const recentDays = () => history("usage", { by: "day", since: addDays(session().today, -31) }, 5);

/** The chosen range. By default it is 30 days, or today where there is no past to show. */
export function range() {
  const { today } = session();
  let name = place().range;
  if (!Object.hasOwn(RANGES, name)) name = recentDays()?.every((row) => row.day >= today) ? "today" : "30d";
  const since = name === "month" ? `${today.slice(0, 8)}01` : addDays(today, 1 - (parseInt(name) || 1));
  return { name, since };
}
