// The frame around every page.

import { failures, keepDrawn, request } from "./api.js";
import { h, patch } from "./dom.js";
import * as pages from "./pages.js";
import { button, muted, name } from "./parts.js";
import { isHolder, link, place, session, status } from "./place.js";

const PAGES = new Map([
  ["", ["Overview", pages.overview]],
  ["accounts", ["Accounts", pages.accounts]],
  ["spend", ["Spend", pages.spend]],
  ["keys", ["Keys", pages.keys]],
  ["audit", ["Audit log", pages.audit]],
]);

async function signOut() {
  await request("POST", "sign-out");
  location.assign("sign-in");
}

function frame() {
  const isOperator = session() && !isHolder();
  const current = PAGES.has(place().page) ? place().page : "";
  const [title, page] = isOperator ? PAGES.get(current) : ["Your usage", pages.mine];
  const content = session() && page();
  const warnings = (isOperator && status()?.warnings) || [];
  const stale = failures();
  const tab = ([path, [text]]) =>
    h("a", { href: link({ page: path, where: [] }), "aria-current": path === current && "page" }, text);
  document.title = `${title} · earmark`;
  return h(
    "div",
    { id: "app" },
    h(
      "header.top",
      h("a.brand", { href: "#/" }, h("img", { src: "static/icon.svg", alt: "" }), "earmark"),
      h("nav", { "aria-label": "Pages" }, isOperator && [...PAGES].map(tab)),
      h("span.pulse", { class: stale.length ? "bad" : "good" }, stale.length ? "Not live" : "Live"),
      session() && muted(name(isOperator ? session().actor : "key holder")),
      button("Sign out", signOut),
    ),
    h(
      "main",
      h(
        ".notices",
        { role: "alert" },
        stale.map((text) => h("p.bad", `${text} What you see may be out of date.`)),
        warnings.map((text) => h("p.warn", text)),
      ),
      content,
    ),
  );
}

const redraw = keepDrawn(() => patch(document.getElementById("app"), frame()));

const subject = () => JSON.stringify([place().page, place().where, place().before]);
let shown = subject();
addEventListener("hashchange", () => {
  if (shown !== subject()) scrollTo(0, 0);
  shown = subject();
  redraw();
});
