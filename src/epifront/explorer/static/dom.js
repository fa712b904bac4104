// Making elements. A string among the children becomes a text node, so a user's text stays text.

export const $ = (id) => document.getElementById(id);
export const bytes = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}
