// What people write only ever becomes a text node.
export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function button(className, onclick, ...children) {
  return Object.assign(element("button", className, ...children), { type: "button", onclick });
}

// fill leaves equal content alone, so that a tap or the focus is not lost to a redraw.
export function fill(parent, children) {
  if (element("div", "", ...children).innerHTML !== parent.innerHTML) parent.replaceChildren(...children);
}

export const $ = selector => document.querySelector(selector);
