// What the browser remembers. It may refuse to, and then the page works without.

const STORES = ["sessionStorage", "localStorage"];

function attempt(work) {
  try {
    return work();
  } catch {
    return null;
  }
}

// Several daemons can stand behind one proxy, each under its own path.
const keyOf = (name) => `readerd.1:${location.pathname}:${name}`;

export function recall(name) {
  const values = STORES.map((store) => attempt(() => window[store].getItem(keyOf(name))));
  return values.find((value) => value !== null) ?? null;
}

export function forget(name) {
  for (const store of STORES) attempt(() => window[store].removeItem(keyOf(name)));
}

export function remember(name, value, { beyondThisTab = true } = {}) {
  forget(name);
  attempt(() => (beyondThisTab ? localStorage : sessionStorage).setItem(keyOf(name), value));
}

/** Keeps the choice of a <select> from one visit to the next. */
export function rememberChoice(select) {
  const saved = recall(select.id);
  if ([...select.options].some((option) => option.value === saved)) select.value = saved;
  select.addEventListener("change", () => remember(select.id, select.value));
}
