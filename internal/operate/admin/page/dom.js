// Everything on the page is built here, from text nodes, so that names from
// queries can never become markup.

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat());
  return node;
}

export const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const empty = (text) => html("p", { class: "empty" }, text);

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 2 : 0 });

export function duration(milliseconds) {
  const units = [["day", 86400e3], ["hour", 3600e3], ["minute", 60e3]];
  const [unit, size] = units.find(([, length]) => milliseconds >= 2 * length) ?? ["second", 1e3];
  const count = Math.floor(milliseconds / size);
  return `${number(count)} ${unit}${count === 1 ? "" : "s"}`;
}
