// What an admin, or a key's holder, can change.

import { send } from "./api.js";
import { ask, choice, dollarField, field } from "./dialog.js";
import { h } from "./dom.js";
import { money } from "./format.js";
import { titleOf } from "./parts.js";
import { isHolder } from "./place.js";

const OWNERS = ["team", "user", "project", "org"];
const PERIODS = [["", "the config's default"], "hourly", "daily", "weekly", "monthly", "total"];

const named = ([label, value]) => `${label} ${titleOf(label, value)}`;

export function changeLimit({ budget, account, limit, spent }, title) {
  const change = (method, path, amount) => async (fields) => {
    const changed = await send(method, path, { budget, account, ...(amount && { usd: fields.usd }) });
    return `The limit of ${title} is now ${money(changed.limit)}.`;
  };
  ask(
    `Change the limit of ${title}`,
    [
      h(
        "p",
        `It has spent ${money(spent)} of ${money(limit)} in ${budget}. The very next call sees the change.`,
      ),
      dollarField(
        "Limit",
        { name: "usd" }, // not filled in: `limit` includes any top-up, which would then count twice
        "For this period and all later ones. A top-up is added to it.",
      ),
    ],
    ["Set limit", change("PUT", "limit", true)],
    ["Use the config's", change("DELETE", "limit", false)],
  );
}

export function topUp({ budget, account, limit, spent }, title) {
  ask(
    `Top up ${title}`,
    [
      h("p", `It has spent ${money(spent)} of ${money(limit)} in ${budget}.`),
      dollarField("Amount", { name: "usd" }, "It is added to the limit for this period alone."),
    ],
    [
      "Top up",
      async ({ usd }) =>
        `${title} now has ${money((await send("POST", "top-up", { budget, account, usd })).remaining)} left.`,
    ],
  );
}

/** `choices` are the [label, value] pairs that could be paused. */
export function pause(choices) {
  ask(
    choices.length > 1 ? "Pause a caller" : `Pause ${named(choices[0])}`,
    [
      h("p", "Its new calls are refused until you resume it. Those under way finish."),
      choices.length > 1 &&
        choice(
          "Caller",
          "index",
          choices.map((pair, index) => [index, named(pair)]),
        ),
      field("Reason", { name: "reason", maxlength: 1000 }, "Optional. It goes in the audit log."),
    ],
    [
      "Pause",
      async ({ index = 0, reason }) => {
        const [label, value] = choices[index];
        await send("POST", "pause", { label, value, reason });
        return `Paused ${named(choices[index])}.`;
      },
      "danger",
    ],
  );
}

export function resume([label, value]) {
  const who = named([label, value]);
  ask(`Resume ${who}`, h("p", "This ends its pause, and any loop breaker's cool-down."), [
    "Resume",
    async () =>
      (await send("POST", "resume", { label, value })).resumed ? `Resumed ${who}.` : `${who} was not paused.`,
  ]);
}

export function correct({ hold, usd }) {
  ask(
    "Correct an estimated charge",
    [
      h("p", `The provider reported no usage for this call, so it was charged ${money(usd)}.`),
      dollarField("Real cost", { name: "usd", value: usd }),
      field("Reason", { name: "reason", required: true, maxlength: 1000 }),
    ],
    [
      "Correct",
      (fields) => send("POST", "correct", { hold, ...fields }).then(() => "The charge is corrected."),
    ],
  );
}

export function issueKey() {
  ask(
    "Issue a key",
    [
      field("Name", { name: "name", required: true }),
      h(
        ".pair",
        choice("Owned by", "label", OWNERS),
        field("Owner's name", { name: "owner", required: true }),
      ),
      h(
        ".pair",
        dollarField("Limit", { name: "limit", required: false, placeholder: "the config's default" }),
        choice("Period", "period", PERIODS),
      ),
    ],
    [
      "Issue",
      async ({ name, label, owner, limit, period }) => {
        const key = await send("POST", "keys", {
          name,
          labels: { [label]: owner },
          limit: limit || null,
          period: period || null,
        });
        showToken(key, "Send it to the Envoy door as the API key, or sign in here with it.");
      },
    ],
  );
}

export function createSubBudget() {
  ask(
    "Create a sub-budget",
    [
      h("p", "A ceiling for a sub-agent. What it spends counts against you too."),
      field("Name", { name: "name", required: true }),
      h(
        ".pair",
        dollarField("Limit", { name: "limit" }),
        field("Lifetime", { name: "lifetime", value: "1h", required: true }),
      ),
    ],
    [
      "Create",
      async (fields) =>
        showToken(await send("POST", "me/sub-budgets", fields), "Send it as X-Earmark-Sub-Budget."),
    ],
  );
}

export function revoke({ id, name }) {
  const path = `${isHolder() ? "me/sub-budgets" : "keys"}/${id}`;
  ask(
    `Revoke ${name || id}`,
    h("p", "It stops working at once, with every sub-budget below it. This cannot be undone."),
    ["Revoke", () => send("DELETE", path).then(() => `Revoked ${name || id}.`), "danger"],
  );
}

function showToken({ name, token }, usage) {
  ask(`The token of ${name}`, [
    h("p", `Copy it now: only its hash is stored. ${usage}`),
    field("Token", { value: token, readonly: true, class: "token" }),
  ]);
}
