// The pieces that every page is made of.

import { use } from "./api.js";
import { h } from "./dom.js";
import { ago, clock } from "./format.js";
import { callerLink, isHolder, session } from "./place.js";

/** `draw` gets the rows once they have come, unless there are none. */
export function panel({ id, title, aside, rows, empty, draw }) {
  const body = rows === undefined ? h(".empty", "Loading…") : rows.length ? draw(rows) : h(".empty", empty);
  return h("section.panel", { id, "aria-label": title }, h("header", h("h2", title), aside), body);
}

/** Each column is [title, cell of a row, class]. */
export function table(rows, columns) {
  const present = columns.filter(Boolean);
  const head = h(
    "tr",
    present.map(([title, , kind]) => h("th", { class: kind }, title)),
  );
  const line = (row) =>
    h(
      "tr",
      present.map(([, cell, kind]) => h("td", { class: kind }, cell(row))),
    );
  return h(".scroll", h("table", h("thead", head), h("tbody", rows.map(line))));
}

export const button = (text, onclick, kind) => h("button", { type: "button", class: kind, onclick }, text);
export const badge = (text, tone, title) => h("span.badge", { class: tone, title }, text);
export const muted = (...children) => h("span.muted", ...children);
export const name = (text) => h("bdi.name", { title: text }, text);
export const when = (at) => h("time.muted", { datetime: at, title: clock(at, session().timezone) }, ago(at));

/** Each choice is [text, link, whether it is the current one]. */
export const tabs = (label, choices) =>
  h(
    "nav.tabs",
    { "aria-label": label },
    choices.map(([text, href, isCurrent]) => h("a", { href, "aria-current": isCurrent && "true" }, text)),
  );

export const keys = () => use("keys", {}, 60);

/** What to call a label's value. A key goes by the name that it was issued under. */
export function titleOf(label, value) {
  return (label === "key" && !isHolder() && keys()?.find((key) => key.id === value)?.name) || value;
}

export function caller(label, value) {
  if (value == null) return muted(`no ${label}`);
  const text = name(titleOf(label, value));
  return isHolder() ? text : h("a", { href: callerLink(label, value) }, text);
}

export const callers = (labels = {}, except = []) =>
  h(
    ".labels",
    Object.entries(labels)
      .filter(([label]) => !except.includes(label))
      .map(([label, value]) => h("span", muted(label), caller(label, value))),
  );

export const card = (title, figure, note, tone) =>
  h(".card", { class: tone }, h("h2", title), h("strong", figure ?? "–"), h("p", note ?? "\u00a0"));
