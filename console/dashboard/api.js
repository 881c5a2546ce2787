// A page reads its data with `use` while it is drawn, and is drawn again when that data changes.

const TIMEOUT_MS = 30_000;
const RETRY_MS = 3000;
const MAX_CACHED = 200;

const cache = new Map();
let wanted = new Set();
let redraw = () => {};

export function urlOf(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values ?? []].flat().map((value) => [name, value]),
  );
  return `api/v1/${path}${pairs.length ? `?${new URLSearchParams(pairs)}` : ""}`;
}

export async function request(method, url, body) {
  const response = await fetch(url, {
    method,
    headers: { "X-Earmark-Page": "1", "Content-Type": "application/json" },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => {
    throw new Error("The console does not answer.");
  });
  if (response.status === 401) location.assign(`sign-in${location.hash}`);
  if (response.ok) return response.status === 204 ? null : response.json();
  const answer = await response.json().catch(() => null);
  throw new Error(answer?.error?.message ?? `The console answered ${response.status}.`);
}

/** Change something, and then read everything on the page again. */
export async function send(method, path, fields) {
  const answer = await (method === "DELETE"
    ? request(method, urlOf(path, fields))
    : request(method, urlOf(path), fields));
  for (const entry of cache.values()) entry.dueMs = 0;
  refresh();
  return answer;
}

/** The latest answer, or undefined before the first. It is asked for again every `seconds`. */
export function use(path, query, seconds) {
  const url = urlOf(path, query);
  if (!cache.has(url)) cache.set(url, { url, seconds, dueMs: 0 });
  wanted.add(cache.get(url));
  return cache.get(url).data;
}

/** Why what is on the page may be out of date. */
export const failures = () => [...new Set([...wanted].map((entry) => entry.error).filter(Boolean))];

export function keepDrawn(draw) {
  redraw = () => {
    wanted = new Set();
    draw();
    if (cache.size > MAX_CACHED)
      for (const entry of cache.values()) if (!wanted.has(entry)) cache.delete(entry.url);
    refresh();
  };
  setInterval(refresh, 250);
  redraw();
  return redraw;
}

function refresh() {
  if (document.hidden) return;
  for (const entry of wanted) if (!entry.loading && entry.dueMs <= Date.now()) load(entry);
}

async function load(entry) {
  const startedMs = Date.now();
  Object.assign(entry, { loading: true, dueMs: Infinity });
  try {
    Object.assign(entry, { data: await request("GET", entry.url), error: null });
  } catch (error) {
    entry.error = error.message;
  }
  // A slow question is asked less often, so that an open tab never keeps the database busy.
  const restMs = Math.max(entry.error ? RETRY_MS : entry.seconds * 1000, (Date.now() - startedMs) * 4);
  entry.dueMs = Math.min(entry.dueMs, Date.now() + restMs); // a change meanwhile has made it due already
  entry.loading = false;
  scheduleRedraw();
}

let scheduled;
function scheduleRedraw() {
  scheduled ??= setTimeout(() => {
    scheduled = null;
    redraw();
  }, 30);
}
