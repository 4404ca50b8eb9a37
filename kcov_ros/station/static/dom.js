// Views are functions that describe elements with `h`, and `patch` makes the page match.
// A string always becomes a text node, so no name from a file or a radio can be markup.

export function h(selector, properties = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const className = [...classes, properties.class].filter(Boolean).join(" ");
  return { tag, properties: { ...properties, class: className || undefined }, children };
}

// Elements are kept where they can be, or a button would vanish under a finger.
export function patch(parent, ...children) {
  const wanted = children.flat(Infinity).filter((child) => child || child === 0);
  const keyOf = (child) => (child.tag ? `${child.tag} ${child.properties.key ?? child.properties.class}` : "text");
  const spare = [...parent.childNodes];
  const nodes = wanted.map((child) => {
    const index = spare.findIndex((node) => node.viewKey === keyOf(child));
    if (index >= 0) return spare.splice(index, 1)[0];
    const node = child.tag ? document.createElement(child.tag) : document.createTextNode("");
    return Object.assign(node, { viewKey: keyOf(child) });
  });
  spare.forEach((node) => node.remove());
  nodes.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
    const child = wanted[index];
    if (child.tag) update(node, child);
    else if (node.data !== String(child)) node.data = String(child);
  });
}

function update(node, { properties, children }) {
  patch(node, children);
  const before = node.viewProperties ?? {};
  for (const name of Object.keys({ ...before, ...properties })) {
    const value = properties[name];
    if (name === "key") continue;
    if (name.startsWith("on")) node[name] = value;
    else if (name === "checked") node.checked = value;
    else if (name === "value") {
      const isTyping = node === document.activeElement && node.tagName === "INPUT";
      if (!isTyping && String(node.value) !== String(value)) node.value = value;
    } else if (value !== before[name]) {
      if (value === undefined || value === false) node.removeAttribute(name);
      else node.setAttribute(name, value === true ? "" : value);
    }
  }
  node.viewProperties = properties;
}

export function button(label, onclick, properties = {}) {
  return h("button", { type: "button", key: label, onclick, ...properties }, label);
}

export function figures(pairs) {
  const figure = ([value, meaning]) => h("div", {}, h("dt", {}, meaning), h("dd", {}, value));
  return h("dl.figures", {}, pairs.map(figure));
}

export function checkbox(label, checked, onchange) {
  const box = h("input", { type: "checkbox", checked, onchange: (event) => onchange(event.target.checked) });
  return h("label.check", { key: label }, box, label);
}

// A setting as the station describes it. `onchange` gets its text.
export function field({ name, label, help, kind, choices }, value, onchange) {
  if (kind === "bool") return checkbox(label, String(value) === "true", (is) => onchange(String(is)));
  const properties = { name, value, onchange: (event) => onchange(event.target.value) };
  const options = choices.map(([choice, text]) => h("option", { value: choice }, text));
  const input = choices.length
    ? h("select", properties, options)
    : h("input", { ...properties, autocomplete: "off", inputmode: kind === "str" ? "text" : "decimal" });
  return h("label.field", { key: name, title: help }, h("span", {}, label), input);
}

export function count(number, noun) {
  return `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;
}

export function age(seconds) {
  if (seconds < 100) return `${Math.max(0, Math.floor(seconds))} s`;
  return seconds < 6000 ? `${Math.floor(seconds / 60)} min` : `${Math.floor(seconds / 3600)} h`;
}
