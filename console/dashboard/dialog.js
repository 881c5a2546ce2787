// Every change is confirmed in a dialog that names its target: rows move while the numbers are live.

import { h } from "./dom.js";
import { button } from "./parts.js";

let hiding;

export function toast(text) {
  const element = document.getElementById("toast");
  element.textContent = text;
  clearTimeout(hiding);
  hiding = setTimeout(() => (element.textContent = ""), 5000);
}

export const field = (title, attributes, hint) =>
  h("label", title, h("input", { autocomplete: "off", ...attributes }), hint && h("small", hint));

export const dollarField = (title, attributes, hint) =>
  field(`${title}, in dollars`, { inputmode: "decimal", required: true, ...attributes }, hint);

/** Each option is [value, text], or both in one. */
export const choice = (title, name, options) =>
  h(
    "label",
    title,
    h(
      "select",
      { name },
      options.map((option) => [option].flat()).map(([value, text]) => h("option", { value }, text ?? value)),
    ),
  );

/**
 * Each action is [text, what to do with the form's fields, class], and the first is the default.
 * What it returns is shown as a toast. What it throws is shown in the dialog, which then stays open.
 */
export function ask(title, content, ...actions) {
  const problem = h("p.problem", { role: "alert" });
  const offered = actions.filter(Boolean);
  const buttons = offered.map(([text, , kind], index) =>
    h("button", { class: kind ?? (index ? null : "primary"), formnovalidate: index > 0 }, text),
  );
  async function onsubmit(event) {
    event.preventDefault();
    const [, act] = offered[Math.max(buttons.indexOf(event.submitter), 0)];
    buttons.forEach((each) => (each.disabled = true));
    try {
      const done = await act(Object.fromEntries(new FormData(event.target)));
      dialog.close();
      if (done) toast(done);
    } catch (error) {
      problem.textContent = error.message;
      buttons.forEach((each) => (each.disabled = false));
    }
  }
  const footer = h(
    "footer",
    buttons,
    button(offered.length ? "Cancel" : "Done", () => dialog.close()),
  );
  const form = h("form", { onsubmit }, h("h2", title), content, problem, footer);
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  document.body.append(dialog);
  dialog.showModal();
  dialog.querySelector("input")?.select();
  return dialog;
}
