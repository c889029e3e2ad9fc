// Making and updating elements. Text only ever enters as text nodes, so a user's name cannot become markup.

export const byId = (id) => document.getElementById(id);

export function set(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === null || value === undefined) element.removeAttribute(name);
    else if (element.getAttribute(name) !== String(value)) element.setAttribute(name, value);
  }
  return element;
}

function filled(element, attributes, children) {
  set(element, attributes).append(...children);
  return element;
}

export const html = (tag, attributes = {}, ...children) => filled(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function write(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/** Shows a row for each item. Rows that stay are kept, so that an update takes away neither a click nor the focus. */
export function showRows(parent, items, keyOf, make, update = () => {}) {
  const before = new Map([...parent.children].map((row) => [row.rowKey, row]));
  const rows = items.map((item, i) => {
    const rowKey = keyOf(item, i);
    const row = before.get(rowKey) ?? Object.assign(make(item), { rowKey });
    before.delete(rowKey);
    update(row, item);
    return row;
  });
  for (const row of before.values()) row.remove();
  rows.forEach((row, i) => parent.children[i] === row || parent.insertBefore(row, parent.children[i] ?? null));
}

export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
