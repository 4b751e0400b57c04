// Elements are built from nodes and never from markup, so users' text stays text.
export const byId = (id) => document.getElementById(id);

const given = (value) => value !== undefined && value !== null && value !== false;

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (given(value)) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter(given));
  return element;
}

export const html = (tag, attributes, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS('http://www.w3.org/2000/svg', tag), attributes, children);

export const span = (name, ...children) => html('span', { class: name }, children);

/** Makes `parent` hold `children`, changing only what differs: selections and animations go on. */
export function show(parent, ...children) {
  const wanted = children.flat(Infinity).filter(given);
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
  wanted.forEach((next, at) => {
    const old = parent.childNodes[at];
    if (!old) parent.append(next);
    else if (old.nodeName !== next.nodeName) old.replaceWith(next);
    else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== next.data) old.data = next.data;
    } else {
      for (const { name } of [...old.attributes]) {
        if (!next.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of next.attributes) {
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      }
      show(old, [...next.childNodes]);
    }
  });
}
