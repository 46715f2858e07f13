export const $ = (selector) => document.querySelector(selector);

/** Children that are strings become text nodes, so nothing from a unit is ever parsed as HTML. */
export function el(tag, properties, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

/** Replaces a node's children, keeping each one that is unchanged, and the keyboard's focus. */
export function fill(selector, children) {
  const parent = $(selector);
  const focused = parent.contains(document.activeElement) && document.activeElement.value;
  children.forEach((child, index) => {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  });
  while (parent.children.length > children.length) parent.lastChild.remove();
  if (focused) [...parent.querySelectorAll("button")].find((b) => b.value === focused)?.focus({ preventScroll: true });
}
