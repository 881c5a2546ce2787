// Live accounts, as bars of spent and held.

import { changeLimit, pause, resume, topUp } from "./actions.js";
import { use } from "./api.js";
import { h } from "./dom.js";
import { dayName, money, percent, plural, roughMoney, until } from "./format.js";
import { badge, button, caller, muted, name, titleOf } from "./parts.js";
import { isAdmin, place, session } from "./place.js";

export const TOP = 100; // of each budget
const KEYS_BUDGET = "earmark-keys";

export const liveAccounts = (budget) => use("accounts", { budget, top: TOP, where: place().where }, 2);
export const pauses = () => use("pauses", {}, 2) ?? [];
export const isPaused = ([label, value]) =>
  pauses().some((each) => each.label === label && each.value === value);

const shareOf = (account) => (+account.limit ? account.spent / account.limit : 1);
// A budget is seldom spent to the last cent: what is left buys no call.
export const toneOf = (account) =>
  shareOf(account) >= 0.98 ? "bad" : shareOf(account) >= session().warn_at ? "warn" : "good";

/** The [label, value] pairs that an account is kept for. The anonymous one is for nobody. */
function callersOf(account) {
  if (account.budget === KEYS_BUDGET) return [["key", account.account]];
  return Object.entries(account.labels)
    .filter(([, part]) => part !== "anonymous")
    .map(([label, part]) => [label, part.replace(/^~(~*anonymous)$/, "$1")]);
}

export function meter(account) {
  const spent = Math.min(shareOf(account), 1);
  const held = Math.min(account.held / account.limit || 0, 1 - spent);
  const title = `${money(account.spent)} spent, ${money(account.held)} held, ${money(account.remaining)} left`;
  return h(
    ".meter",
    h(
      ".figures",
      h(
        "span",
        h("b", money(account.spent)),
        muted(` of ${money(account.limit)}`),
        +account.held > 0 && h("span.holding", `${money(account.held)} held`),
      ),
      h("b.share", { class: toneOf(account) }, percent(shareOf(account))),
    ),
    h(
      ".bar",
      { role: "img", "aria-label": title, title },
      h("i.spent", { class: toneOf(account), style: `width: ${spent * 100}%` }),
      h("i.held", { style: `width: ${held * 100}%` }),
    ),
  );
}

export const resets = (account) =>
  account.resets_at ? `resets ${until(account.resets_at)}` : "never resets";

export const accountList = (accounts, { withForecasts } = {}) =>
  h(
    "ul.accounts",
    accounts.map((account) => accountRow(account, withForecasts)),
  );

function accountRow(account, withForecast) {
  const pairs = callersOf(account);
  const plain = account.account === "all" && !pairs.length ? account.budget : account.account;
  const title = pairs.map((pair) => titleOf(...pair)).join(" / ") || plain;
  const paused = account.paused || pairs.some(isPaused);
  const pausable = pairs.filter(([label]) => label !== "model");
  return h(
    "li",
    h(
      ".who",
      h(
        ".line",
        pairs.length ? pairs.map((pair, index) => [index > 0 && muted("/"), caller(...pair)]) : name(plain),
        badges(account, paused),
      ),
      h(".small.muted", `${account.budget} · ${resets(account)}`, withForecast && outlook(account)),
    ),
    meter(account),
    isAdmin() &&
      h(
        ".actions",
        button("Limit", () => changeLimit(account, title)),
        button("Top up", () => topUp(account, title)),
        !pausable.length
          ? h("span")
          : paused
            ? button("Resume", () => resume(pausable.find(isPaused) ?? pausable[0]), "primary")
            : button("Pause", () => pause(pausable)),
      ),
  );
}

function badges(account, paused) {
  const { action, would_refuse, would_clamp, estimated } = account;
  const shadow = `It would have refused ${plural(would_refuse, "call")}, and clamped ${would_clamp}.`;
  return [
    paused && badge("paused", "bad"),
    action !== "block" &&
      badge(action, null, action === "shadow" ? shadow : `At its limit, it will only ${action}.`),
    +estimated > 0 &&
      badge(`${money(estimated)} estimated`, "warn", "No usage from the provider confirms this part."),
  ];
}

function outlook({ budget, account, period, remaining }) {
  if (period === "hourly" || period === "daily" || !+remaining) return null;
  const forecast = use("forecast", { budget, account }, 300);
  if (!forecast) return null;
  const { date, earliest_date, latest_date } = forecast.exhaustion;
  if (!date) return forecast.projected && ` · heading for ${roughMoney(forecast.projected.usd)}`;
  const title = `95%: from ${dayName(earliest_date)} to ${latest_date ? dayName(latest_date) : "not in this period"}`;
  return [" · ", h("b.warn", { title }, `runs out ${date === session().today ? "today" : dayName(date)}`)];
}
