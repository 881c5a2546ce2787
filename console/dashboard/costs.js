// Cost over time with its forecast, and cost by model or by caller.

import { h } from "./dom.js";
import {
  addDays,
  capital,
  clock,
  compact,
  count,
  dayName,
  money,
  percent,
  plural,
  roughMoney,
  sum,
} from "./format.js";
import { caller, muted, panel, table } from "./parts.js";
import { history, range, session } from "./place.js";

const COLOURS = 5; // further models share one
const MAX_MODELS = 6;
const MAX_TICKS = 8;

export const byModel = () => history("usage", { by: "model", since: range().since }, 5);
export const monthForecast = () => history("usage/forecast", {}, 120);

function colourOf(model) {
  const rank = (byModel() ?? []).findIndex((row) => row.model === model);
  return rank >= 0 && rank < COLOURS ? rank + 1 : 0;
}
const paint = (colour) => `var(--series-${colour})`;
const swatch = (colour) => h("i.swatch", { style: `background: ${paint(colour)}` });

export function costOverTime() {
  const { name, since } = range();
  const isHourly = name === "today";
  const rows = history("usage", { by: [isHourly ? "hour" : "day", "model"], since }, 5);
  const forecast = isHourly ? undefined : monthForecast();
  const legend = forecast
    ? h(".legend", h("i.swatch.expected"), "forecast, with its 95% interval")
    : muted(
        isHourly
          ? `by hour, ${session().timezone}`
          : forecast === null && "A forecast needs a week of history",
      );
  return panel({
    id: "over-time",
    title: "Cost over time",
    aside: legend,
    rows,
    empty: "No calls in this range.",
    draw: () => chart(isHourly ? hours(rows) : days(rows, since, forecast)),
  });
}

function hours(rows) {
  const byHour = Map.groupBy(rows, (row) => Number(clock(row.hour, session().timezone).slice(11, 13)));
  return Array.from({ length: 24 }, (_, hour) => {
    const own = byHour.get(hour) ?? [];
    return { title: `${String(hour).padStart(2, "0")}:00`, rows: own };
  });
}

function days(rows, since, forecast) {
  const byDay = Map.groupBy(rows, (row) => row.day);
  const expected = new Map(forecast?.points.map((point) => [point.date, point]));
  const columns = [];
  for (let day = since; day <= session().today || expected.has(day); day = addDays(day, 1)) {
    const own = byDay.get(day) ?? [];
    columns.push({ title: dayName(day), rows: own, expected: expected.get(day) });
  }
  return columns;
}

/** Each colour's dollars, with the dearest model at the bottom. */
const partsOf = (rows) =>
  [...Map.groupBy(rows, (row) => colourOf(row.model))]
    .map(([colour, some]) => [colour, sum(some, "usd")])
    .sort(([a], [b]) => (a || Infinity) - (b || Infinity));

/** A round step that reaches `highest` in at most four. */
function stepFor(highest) {
  const power = 10 ** Math.floor(Math.log10(highest / 4));
  return [1, 2, 2.5, 5, 10].map((factor) => factor * power).find((step) => step * 4 >= highest);
}

function chart(columns) {
  const highest =
    Math.max(...columns.flatMap(({ rows, expected }) => [sum(rows, "usd"), expected?.high ?? 0])) || 1;
  const step = stepFor(highest);
  const steps = Math.ceil(highest / step);
  const height = (usd) => `${(usd / (step * steps)) * 100}%`;
  const every = Math.ceil(columns.length / MAX_TICKS);
  const column = ({ title, rows, expected }, index) =>
    h(
      ".column",
      { class: index > columns.length / 2 ? "late" : null },
      expected && h("i.expected", { style: `height: ${height(expected.usd)}` }),
      h(
        ".stack",
        partsOf(rows).map(([colour, usd]) =>
          h("i", { style: `height: ${height(usd)}; background: ${paint(colour)}` }),
        ),
      ),
      expected &&
        h("i.interval", {
          style: `bottom: ${height(expected.low)}; height: ${height(expected.high - expected.low)}`,
        }),
      index % every === 0 && h("span.tick", title),
      h(
        ".tip",
        h("b", title),
        (rows.length > 0 || !expected) &&
          h("div", `${money(sum(rows, "usd"))} in ${plural(sum(rows, "requests"), "call")}`),
        expected &&
          h("div", `Expected: ${money(expected.usd)} (${money(expected.low)} to ${money(expected.high)})`),
      ),
    );
  const rule = (_, index) =>
    h(
      ".rule",
      { style: `bottom: ${height(index * step)}` },
      h("span", roughMoney(+(index * step).toPrecision(6))),
    );
  return h(".chart", h(".plot", Array.from({ length: steps + 1 }, rule), columns.map(column)));
}

export function costByModel() {
  return panel({
    id: "by-model",
    title: "Cost by model",
    rows: byModel(),
    empty: "No calls in this range.",
    draw: models,
  });
}

function models(rows) {
  const total = sum(rows, "usd");
  const rest = rows.length > MAX_MODELS ? rows.slice(MAX_MODELS - 1) : [];
  const shown = rows
    .slice(0, rows.length - rest.length)
    .map((row) => ({ ...row, title: caller("model", row.model) }));
  if (rest.length)
    shown.push({
      title: muted(`${rest.length} more`),
      usd: sum(rest, "usd"),
      requests: sum(rest, "requests"),
    });
  let reached = 0;
  const arcs = shown.map(
    (row) => `${paint(colourOf(row.model))} 0 ${(reached += row.usd / (total || 1)) * 100}%`,
  );
  return h(
    ".models",
    h(
      ".ring",
      { role: "img", "aria-label": "Each model's share of the cost", style: `--arcs: ${arcs}` },
      h("b", roughMoney(total)),
    ),
    table(shown, [
      ["Model", (row) => h(".line", swatch(colourOf(row.model)), row.title), "wide"],
      ["Calls", (row) => count(row.requests), "number"],
      ["Cost", (row) => money(row.usd), "number"],
      ["", (row) => muted(percent(row.usd / total || 0)), "number"],
    ]),
  );
}

export function callerTable(label, rows, { detailed } = {}) {
  const dearest = Math.max(...rows.map((row) => row.usd)) || 1;
  return table(rows, [
    [capital(label), (row) => h(".line", caller(label, row[label])), "wide"],
    ["Calls", (row) => count(row.requests), "number"],
    detailed && ["Input tokens", (row) => compact(row.input_tokens), "number"],
    detailed && ["Cached", (row) => percent(row.cache_read_tokens / row.input_tokens || 0), "number"],
    detailed && ["Output tokens", (row) => compact(row.output_tokens), "number"],
    detailed && ["Caching saved", (row) => money(row.saved_usd), "number"],
    detailed && ["Estimated", (row) => money(row.estimated_usd), "number"],
    ["Cost", (row) => h("b", money(row.usd)), "number"],
    ["", (row) => h(".bar.slim", h("i", { style: `width: ${(row.usd / dearest) * 100}%` }))],
  ]);
}
