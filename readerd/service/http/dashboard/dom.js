// Builds and updates the page. Text only ever goes in as text nodes.

const LONGEST_COST = 250;

export const byId = (id) => document.getElementById(id);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

/** Unchanged text is left alone, so that a selection stays and screen readers stay quiet. */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/** Shows the node with this text, or hides it if there is none. */
export function showText(node, text) {
  setText(node, text);
  node.hidden = !text;
}

const keys = new WeakMap();

/** Gives `parent` one child for each item. A child whose key stays is kept, with its focus. */
export function syncChildren(parent, items, keyOf, create, update = () => {}) {
  const wanted = new Set(items.map(keyOf));
  const kept = new Map();
  for (const child of [...parent.children]) {
    if (wanted.has(keys.get(child))) kept.set(keys.get(child), child);
    else child.remove();
  }
  const focused = document.activeElement;
  let next = parent.firstElementChild;
  for (const item of items) {
    const child = kept.get(keyOf(item)) ?? create(item);
    keys.set(child, keyOf(item));
    update(child, item);
    if (child === next) next = next.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  // Moving a node takes the focus from it.
  if (focused !== document.activeElement && parent.contains(focused))
    focused.focus({ preventScroll: true });
}

/** Calls that come within `delay` ms run `work` once. The longer it takes, the rarer it runs. */
export function batched(work, delay) {
  let timer = null;
  let cost = 0;
  return () => {
    timer ??= setTimeout(
      () => {
        timer = null;
        const began = performance.now();
        work();
        cost = Math.min(performance.now() - began, LONGEST_COST);
      },
      delay + 4 * cost,
    );
  };
}
