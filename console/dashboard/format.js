// Figures for people. The API's exact amounts become floats here, and are only ever shown.

const DAY_MS = 86_400_000;
const dollars = (options) =>
  new Intl.NumberFormat("en-US", { style: "currency", currency: "USD", ...options });
// Rounded down, so that an account with money left never looks as if it had none.
const CENTS = dollars({ roundingMode: "trunc" });
const SMALL = dollars({ maximumSignificantDigits: 2, roundingMode: "trunc" });
const WHOLE = dollars({ maximumFractionDigits: 0 });
const ROUND = dollars({ notation: "compact", maximumSignificantDigits: 3 });
const COMPACT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

export const money = (usd) => (+usd && Math.abs(usd) < 0.01 ? SMALL : CENTS).format(usd);
export function roughMoney(usd) {
  if (usd >= 10_000 || usd < 0.1) return ROUND.format(usd);
  return usd >= 100 || !(usd % 1) ? WHOLE.format(usd) : money(usd);
}
export const count = (number) => (number < 100_000 ? number.toLocaleString("en-US") : COMPACT.format(number));
export const compact = (number) => COMPACT.format(number);
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const percent = (share) => (share > 0 && share < 0.01 ? "<1%" : `${Math.floor(share * 100 + 1e-9)}%`);
export const capital = (word) => word[0].toUpperCase() + word.slice(1);
export const sum = (rows, field) => rows.reduce((total, row) => total + Number(row[field]), 0);

export const addDays = (day, days) => new Date(Date.parse(day) + days * DAY_MS).toISOString().slice(0, 10);
export const dayName = (day) =>
  new Date(day).toLocaleDateString("en-US", { month: "short", day: "numeric", timeZone: "UTC" });

const clocks = new Map();
export function clock(moment, timeZone) {
  if (!clocks.has(timeZone))
    clocks.set(
      timeZone,
      new Intl.DateTimeFormat("sv", { timeZone, dateStyle: "short", timeStyle: "medium" }),
    );
  return clocks.get(timeZone).format(new Date(moment)); // 2026-03-02 14:05:09
}

export function span(milliseconds) {
  const minutes = Math.max(milliseconds, 0) / 60_000;
  if (minutes < 1) return `${Math.floor(minutes * 60)} s`;
  if (minutes < 60) return `${Math.floor(minutes)} min`;
  return minutes < 48 * 60 ? `${Math.floor(minutes / 60)} h` : `${Math.floor(minutes / 1440)} days`;
}
export const ago = (moment) => `${span(Date.now() - Date.parse(moment))} ago`;
export const until = (moment) => `in ${span(Date.parse(moment) - Date.now())}`;
