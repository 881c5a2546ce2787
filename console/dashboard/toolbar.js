// A page's heading, with its filters and its range.

import { request, urlOf } from "./api.js";
import { ask, choice, field } from "./dialog.js";
import { h } from "./dom.js";
import { button, muted, name, tabs, titleOf } from "./parts.js";
import { RANGES, isHolder, link, place, range, split, status } from "./place.js";

export const labels = () => status()?.labels ?? ["agent"];

export const toolbar = (title, ...tools) => h(".toolbar", h("h1", title), tools);

export const rangeTabs = () =>
  tabs(
    "Range",
    Object.entries(RANGES).map(([each, text]) => [text, link({ range: each }), each === range().name]),
  );

export function exportLink(by) {
  const query = { by, since: range().since, where: place().where, format: "csv" };
  return h("a.button", { href: urlOf(isHolder() ? "me/usage" : "usage", query) }, "Export CSV");
}

export function filters() {
  const { where } = place();
  const chip = (pair) => {
    const [label, value] = split(pair);
    const href = link({ where: where.filter((other) => other !== pair), before: null });
    return h(
      "span.chip",
      muted(label),
      name(titleOf(label, value)),
      h("a", { href, "aria-label": `Remove the ${label} filter` }, "×"),
    );
  };
  return h(".filters", where.map(chip), button("+ Filter", addFilter));
}

function addFilter() {
  const known = h("datalist", { id: "known" });
  const { since } = range();
  const dialog = ask(
    "Show one caller, or one model",
    [
      h(
        ".pair",
        choice("Label", "label", [...labels(), "model"]),
        field("Value", { name: "value", list: "known", required: true }),
      ),
      known,
    ],
    [
      "Filter",
      ({ label, value }) => {
        // One caller and one model at a time, which is what the daily totals can answer.
        const others = place().where.filter((pair) => (split(pair)[0] === "model") !== (label === "model"));
        location.hash = link({ where: [...others, `${label}=${value}`], before: null });
      },
    ],
  );
  const select = dialog.querySelector("select");
  select.onchange = async () => {
    const label = select.value;
    // Sessions have no totals, so listing them would read every call.
    const rows =
      label === "session"
        ? []
        : await request("GET", urlOf("usage", { by: label, since, top: 200 })).catch(() => []);
    const values = rows.map((row) => row[label]).filter(Boolean);
    if (label === select.value)
      known.replaceChildren(...values.map((value) => h("option", { value }, titleOf(label, value))));
  };
  select.onchange();
}
