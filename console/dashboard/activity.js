// What has just happened: calls, refusals and the audit log.

import { correct } from "./actions.js";
import { use } from "./api.js";
import { h } from "./dom.js";
import { clock, compact, count, money } from "./format.js";
import { badge, button, caller, callers, muted, panel, table, tabs, when } from "./parts.js";
import { history, isAdmin, link, place, session } from "./place.js";

const PAGE = 50;
const REFUSALS = ["budget.exceeded", "call.refused", "loop.tripped"];
const KINDS = {
  Everything: [],
  Refusals: REFUSALS,
  Thresholds: ["budget_threshold_reached", "budget.warning", "budget.overrun"],
  Changes: [
    ...[
      "limit.set",
      "limit.cleared",
      "limits.imported",
      "account.topped_up",
      "account.adjusted",
      "hold.corrected",
    ],
    ...[
      "caller.paused",
      "caller.resumed",
      "key.issued",
      "key.revoked",
      "sub_budget.created",
      "sub_budget.revoked",
    ],
    "config.rejected",
  ],
};
const NARROWEST_FIRST = ["agent", "key", "user", "project", "team", "org"];

function mainCaller(labels = {}) {
  const label = NARROWEST_FIRST.find((each) => each in labels) ?? Object.keys(labels)[0];
  return label ? caller(label, labels[label]) : muted("anonymous");
}

function kindOf(entry) {
  if (entry.shadow) return badge(`shadow: ${entry.code}`, null, "The call was let through.");
  if (entry.type === "budget_threshold_reached") {
    return badge(`${+(entry.threshold * 100).toFixed(2)}% reached`, entry.threshold >= 1 ? "bad" : "warn");
  }
  const isGrave =
    [...REFUSALS, "budget.overrun", "config.rejected"].includes(entry.type) && entry.code !== "budget_busy";
  return badge(
    entry.code ?? entry.type,
    isGrave ? "bad" : KINDS.Changes.includes(entry.type) ? null : "warn",
  );
}
const times = (entry) => entry.count > 1 && h("b.small", `×${count(entry.count)}`);

export function recentRefusals() {
  const item = (entry) =>
    h(
      "li",
      h(".line", mainCaller(entry.labels), kindOf(entry), times(entry), when(entry.at)),
      h("p", { title: entry.message }, entry.message),
    );
  return panel({
    id: "refusals",
    title: "Recent refusals",
    aside: h("a", { href: link({ page: "audit", kind: "Refusals" }) }, "All refusals"),
    rows: use("audit", { type: REFUSALS, where: place().where, limit: 5 }, 3),
    empty: "No call has been refused.",
    draw: (entries) => h("ul.refusals", entries.map(item)),
  });
}

function notes(call) {
  return [
    call.outcome !== "settled" && badge(call.outcome, call.estimated ? "warn" : null),
    call.clamped && badge("clamped", "warn", "Its output cap was lowered to what the budget could pay for."),
    call.downgraded_from && badge("downgraded", "warn", `It asked for ${call.downgraded_from}.`),
    call.estimated && isAdmin() && button("Correct", () => correct(call)),
  ];
}

export const latestCalls = (limit) =>
  panel({
    id: "calls",
    title: "Latest calls",
    rows: history("calls", { limit }, 3),
    empty: "No call has ended yet.",
    draw: (calls) =>
      table(calls, [
        ["When", (call) => when(call.at)],
        ["Caller", (call) => h(".line", mainCaller(call.labels), notes(call)), "wide"],
        calls.some((call) => call.labels.session) && [
          "Session",
          (call) => h(".line.narrow", caller("session", call.labels.session)),
        ],
        ["Model", (call) => h(".line.narrow", caller("model", call.model))],
        [
          "Tokens in / out",
          (call) => `${compact(call.input_tokens)} / ${compact(call.output_tokens)}`,
          "number",
        ],
        [
          "Cost",
          (call) =>
            h("b", { title: `$${call.usd}, of $${call.held_usd} held by ${call.hold}` }, money(call.usd)),
          "number",
        ],
      ]),
  });

export function auditLog() {
  const { where, before, kind: asked } = place();
  const kind = Object.hasOwn(KINDS, asked) ? asked : "Everything";
  const request = (entry) => entry.path && h(".small.muted", `${entry.path} ${entry.hold ?? ""}`);
  return panel({
    id: "audit",
    title: "Events, newest first",
    aside: tabs(
      "Kind",
      Object.keys(KINDS).map((each) => [each, link({ kind: each, before: null }), each === kind]),
    ),
    rows: use("audit", { type: KINDS[kind], where, before, limit: PAGE }, 3),
    empty: "Nothing of this kind has happened.",
    draw: (entries) => [
      table(entries, [
        [`Time, ${session().timezone}`, (entry) => muted(clock(entry.at, session().timezone))],
        ["Event", (entry) => h(".line", kindOf(entry), times(entry))],
        ["What happened", (entry) => [h("p", entry.message), callers(entry.labels), request(entry)], "prose"],
      ]),
      h(
        "footer",
        before && h("a", { href: link({ before: null }) }, "Newest"),
        entries.length === PAGE && h("a", { href: link({ before: entries.at(-1).seq }) }, "Older"),
      ),
    ],
  });
}
