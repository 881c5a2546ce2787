// The cards at the top of a page.

import { TOP, liveAccounts, toneOf } from "./accounts.js";
import { byModel, monthForecast } from "./costs.js";
import { h } from "./dom.js";
import { addDays, compact, count, money, percent, roughMoney, sum } from "./format.js";
import { card } from "./parts.js";
import { RANGES, range, recentDays, session } from "./place.js";

/** `first` stands before those that tell of the history. */
export function cards(first) {
  const { today } = session();
  const [days, models, forecast] = [recentDays(), byModel(), monthForecast()];
  const spent = (from, to) =>
    days &&
    money(
      sum(
        days.filter((row) => from <= row.day && row.day <= to),
        "usd",
      ),
    );
  const yesterday = addDays(today, -1);
  const projected = forecast?.projected;
  const total = (field) => sum(models, field);
  const during = RANGES[range().name].toLowerCase();
  return h(
    ".cards",
    first,
    card("Spent today", spent(today, today), days && `${spent(yesterday, yesterday)} yesterday`),
    card(
      "Spent this month",
      spent(`${today.slice(0, 8)}01`, today),
      projected
        ? `heading for ${roughMoney(projected.usd)} (${roughMoney(projected.low)} to ${roughMoney(projected.high)})`
        : forecast === null
          ? "too early for a forecast"
          : null,
    ),
    card(
      `Calls, ${during}`,
      models && count(total("requests")),
      models && `${compact(total("input_tokens"))} tokens in, ${compact(total("output_tokens"))} out`,
    ),
    card(
      `Caching saved, ${during}`,
      models && money(total("saved_usd")),
      models &&
        `${percent(total("cache_read_tokens") / total("input_tokens") || 0)} of input came from the cache`,
    ),
  );
}

export function atLimitCard() {
  const accounts = liveAccounts();
  if (!accounts) return card("Accounts at their limit");
  const tally = (tone) => {
    const found = accounts.filter((account) => toneOf(account) === tone);
    const last = [...Map.groupBy(accounts, (account) => account.budget).values()].map((own) => own[TOP - 1]);
    return `${found.length}${last.some((account) => found.includes(account)) ? "+" : ""}`;
  };
  const [full, near] = [tally("bad"), tally("warn")];
  const tone = full !== "0" ? "bad" : near !== "0" ? "warn" : "good";
  return card("Accounts at their limit", full, `${near} more past ${percent(session().warn_at)}`, tone);
}
