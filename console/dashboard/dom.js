// Pages are built from nodes, never from markup, so a caller's name can only ever be text.

const HANDLERS = ["onclick", "onchange", "onsubmit", "onclose"];

/** h("a.button.small", {href}, ...children). The attributes may be left out, and so may any child. */
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag || "div");
  const attributes = children[0]?.constructor === Object ? children.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (value == null || value === false) continue;
    if (name === "class") classes.push(value);
    else if (name === "style") element.style.cssText = value;
    else if (HANDLERS.includes(name)) element[name] = value;
    else element.setAttribute(name, value === true ? "" : value);
  }
  if (classes.length) element.className = classes.join(" ");
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

/** Make `live` look like `wanted`, keeping its nodes, so that a refresh disturbs no focus, scroll or click. */
export function patch(live, wanted) {
  if (live.nodeName !== wanted.nodeName) return live.replaceWith(wanted);
  if (live.nodeType === Node.TEXT_NODE) {
    if (live.data !== wanted.data) live.data = wanted.data;
    return;
  }
  for (const name of live.getAttributeNames()) if (!wanted.hasAttribute(name)) live.removeAttribute(name);
  for (const { name, value } of wanted.attributes) {
    if (live.getAttribute(name) === value) continue;
    if (name === "style") live.style.cssText = value;
    else live.setAttribute(name, value);
  }
  for (const name of HANDLERS) live[name] = wanted[name];
  const old = [...live.childNodes];
  const fresh = [...wanted.childNodes];
  fresh.forEach((node, index) => (old[index] ? patch(old[index], node) : live.append(node)));
  old.slice(fresh.length).forEach((node) => node.remove());
}
