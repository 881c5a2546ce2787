// Each page is a function from the address and the latest data to its nodes.

import { TOP, accountList, isPaused, liveAccounts, meter, pauses, resets } from "./accounts.js";
import { createSubBudget, issueKey, pause, resume, revoke } from "./actions.js";
import { auditLog, latestCalls, recentRefusals } from "./activity.js";
import { use } from "./api.js";
import { callerTable, costByModel, costOverTime } from "./costs.js";
import { h } from "./dom.js";
import { capital, money, until } from "./format.js";
import { button, caller, callers, card, muted, name, panel, table, tabs, titleOf, when } from "./parts.js";
import { history, isAdmin, isHolder, link, place, range, split } from "./place.js";
import { atLimitCard, cards } from "./summary.js";
import { exportLink, filters, labels, rangeTabs, toolbar } from "./toolbar.js";

const OWNERS = ["org", "team", "project", "user", "key", "agent"]; // the widest first
const FULLEST = 7;
const SHORT_LIST = 8;
const LONG_LIST = 25;
const MAX_CALLERS = 200;

const legend = () =>
  h(".legend", h("i.swatch.spent.good"), "spent", h("i.swatch.held"), "held by calls under way");

/** With one filter, it is that caller's own page. */
export function overview() {
  const pairs = place().where.map(split);
  const subject = pairs.length === 1 && pairs[0];
  const spenders = topCallers();
  const canPause = subject && isAdmin() && labels().includes(subject[0]);
  return [
    toolbar(
      subject ? [muted(`${capital(subject[0])} `), name(titleOf(...subject))] : "Overview",
      canPause &&
        (isPaused(subject)
          ? button("Resume", () => resume(subject), "primary")
          : button("Pause", () => pause([subject]))),
      filters(),
      rangeTabs(),
    ),
    pausedCallers(),
    cards(atLimitCard()),
    h(
      ".split",
      panel({
        id: "accounts",
        title: "Nearest to their limit",
        aside: [legend(), h("a", { href: link({ page: "accounts" }) }, "All accounts")],
        rows: liveAccounts(),
        empty: subject
          ? `No budget is kept per ${subject[0]}, or none has been used.`
          : "No calls in this period yet.",
        draw: (accounts) => accountList(accounts.slice(0, FULLEST), { withForecasts: true }),
      }),
      recentRefusals(),
    ),
    h(".split", costOverTime(), costByModel()),
    h(".split", latestCalls(spenders ? SHORT_LIST : LONG_LIST), spenders),
  ];
}

function pausedCallers() {
  const line = ({ label, value, reason }) =>
    h(
      "li.line",
      h("b", "Paused"),
      muted(label),
      caller(label, value),
      reason && name(`“${reason}”`),
      isAdmin() && button("Resume", () => resume([label, value])),
    );
  return h("ul.pauses", pauses().map(line));
}

/** The labels that the filtered calls have daily totals by. Any other would cost a read of every call. */
function breakdowns() {
  const [label, ...others] = place().where.map((pair) => split(pair)[0]);
  if (!label) return labels().filter((each) => each !== "session");
  return others.length || !OWNERS.includes(label) ? [] : OWNERS.slice(OWNERS.indexOf(label) + 1).reverse();
}

function topCallers() {
  const choices = OWNERS.filter((label) => breakdowns().includes(label)).reverse();
  if (!choices.length) return null;
  const by = choices.includes(place().by) ? place().by : choices[0];
  return panel({
    id: "top",
    title: "Who spent it",
    aside: tabs(
      "Label",
      choices.map((label) => [label, link({ by: label }), label === by]),
    ),
    rows: history("usage", { by, since: range().since, top: SHORT_LIST }, 10),
    empty: "No calls in this range.",
    draw: (rows) => callerTable(by, rows),
  });
}

export function accounts() {
  const { budget } = place();
  const names = (use("budgets", {}, 30) ?? []).map((each) => each.name);
  return [
    toolbar(
      "Accounts",
      filters(),
      tabs(
        "Budget",
        [null, ...names].map((each) => [each ?? "All", link({ budget: each }), each == budget]),
      ),
    ),
    pausedCallers(),
    panel({
      id: "accounts",
      title: `Each budget's fullest ${TOP}, in the current period`,
      aside: legend(),
      rows: liveAccounts(budget),
      empty: "No calls in this period yet.",
      draw: accountList,
    }),
  ];
}

export function spend() {
  const choices = [...breakdowns(), "model"];
  const by = choices.includes(place().by) ? place().by : choices[0];
  const rows = history("usage", { by, since: range().since, top: MAX_CALLERS }, 10);
  return [
    toolbar("Spend", filters(), rangeTabs(), exportLink(by)),
    panel({
      id: "spend",
      title: `By ${by}${rows?.length === MAX_CALLERS ? `: the dearest ${MAX_CALLERS}. The export has all.` : ""}`,
      aside: tabs(
        "Label",
        choices.map((label) => [label, link({ by: label }), label === by]),
      ),
      rows,
      empty: "No calls in this range.",
      draw: () => callerTable(by, rows, { detailed: true }),
    }),
  ];
}

function grantTable(grants) {
  const lifetime = (grant) =>
    grant.expires_at ? `expires ${until(grant.expires_at)}` : grant.account && resets(grant.account);
  return table(grants, [
    [
      "Name",
      (grant) => [
        h(".line", isHolder() ? name(grant.name || grant.id) : caller("key", grant.id)),
        h(".small.muted", grant.id),
      ],
      "wide",
    ],
    !isHolder() && ["Owner", (grant) => callers(grant.labels, ["key"])],
    ["Budget", (grant) => (grant.account ? meter(grant.account) : muted("no limit of its own"))],
    ["", (grant) => muted(lifetime(grant))],
    ["Created", (grant) => when(grant.created_at)],
    (isAdmin() || isHolder()) && ["", (grant) => button("Revoke", () => revoke(grant)), "number"],
  ]);
}

export const keys = () => [
  toolbar("Keys", filters(), isAdmin() && button("Issue a key", issueKey, "primary")),
  panel({
    id: "keys",
    title: `The newest ${MAX_CALLERS} that stand`,
    rows: use("keys", { where: place().where, limit: MAX_CALLERS }, 5),
    empty: "No keys yet. A key gives its calls verified labels, and a budget of their own.",
    draw: grantTable,
  }),
];

export const audit = () => [toolbar("Audit log", filters()), auditLog()];

/** All that a key's holder sees. */
export function mine() {
  const me = use("me", {}, 2);
  const left = me && (me.remaining === null ? "No limit" : money(me.remaining));
  return [
    toolbar(
      name(me?.name || "Your usage"),
      h(".filters", callers(me?.labels, ["key"])),
      rangeTabs(),
      exportLink(["day", "model"]),
    ),
    cards(card("Left to spend", left, "the least that any budget leaves")),
    me?.account &&
      panel({
        id: "own",
        title: "Your budget",
        aside: muted(resets(me.account)),
        rows: [me.account],
        draw: ([own]) => meter(own),
      }),
    h(".split", costOverTime(), costByModel()),
    panel({
      id: "sub-budgets",
      title: "Sub-budgets",
      aside: button("Create a sub-budget", createSubBudget, "primary"),
      rows: use("me/sub-budgets", {}, 5),
      empty: "None. Give one to a sub-agent, to cap what it can spend of yours.",
      draw: grantTable,
    }),
    latestCalls(LONG_LIST),
  ];
}
