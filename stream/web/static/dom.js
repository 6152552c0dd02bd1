// Building the page. A string only ever becomes a text node or an attribute, never markup.

export const $ = (selector) => document.querySelector(selector);

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value !== null && value !== undefined && value !== false) assign(element, name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child || child === 0));
  return element;
}

function assign(element, name, value) {
  if (name === "style") element.style.cssText = value; // the security policy refuses the attribute
  else element.setAttribute(name, value);
}

export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

export function emptyRow(columns, text) {
  return html("tr", {}, html("td", { class: "empty", colspan: columns }, text));
}

/** Gives `parent` these children by changing only what differs, so clicks and selections last. */
export function show(parent, ...children) {
  const wanted = filled(document.createDocumentFragment(), {}, children);
  match(parent, wanted);
}

function match(parent, model) {
  const have = [...parent.childNodes];
  const want = [...model.childNodes];
  want.forEach((node, index) => {
    const old = have[index];
    if (!old) parent.append(node);
    else if (old.nodeName !== node.nodeName) old.replaceWith(node);
    else if (old.isEqualNode(node)) return;
    else if (node.nodeType === Node.TEXT_NODE) old.data = node.data;
    else {
      for (const name of old.getAttributeNames()) {
        if (!node.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of node.attributes) {
        if (old.getAttribute(name) !== value) assign(old, name, value);
      }
      match(old, node);
    }
  });
  for (const old of have.slice(want.length)) old.remove();
}
