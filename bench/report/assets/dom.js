// Builds elements. Text only ever enters the page through `element`, as a text node.

const OUTCOMES = {
  correct: { cell: "0", mark: "✓", label: "Correct" },
  wrong: { cell: "1", mark: "✕", label: "Wrong" },
  no_answer: { cell: "2", mark: "?", label: "No answer" },
  truncated: { cell: "3", mark: "…", label: "Truncated" },
  timeout: { cell: "4", mark: "T", label: "Timeout" },
  error: { cell: "5", mark: "!", label: "Error" },
  pending: { cell: ".", mark: "·", label: "Pending" },
};
const OUTCOME_OF_CELL = Object.fromEntries(
  Object.entries(OUTCOMES).map(([name, { cell }]) => [cell, name]),
);

// Control characters other than tab and newline, text-direction overrides, and lone surrogates.
const INVISIBLE = /[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\p{Surrogate}]/gu;

function visible(text) {
  return text.replaceAll("\r\n", "\n").replace(INVISIBLE, (character) => {
    const code = character.charCodeAt(0).toString(16);
    return code.length > 2 ? `\\u${code}` : `\\x${code.padStart(2, "0")}`;
  });
}

function element(node, classes, content) {
  if (classes.length) node.setAttribute("class", classes.join(" "));
  const hasAttributes = content[0]?.constructor === Object;
  for (const [name, value] of Object.entries(hasAttributes ? content.shift() : {})) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) node.style.setProperty(name, value);
    else if (value != null && value !== false) node.setAttribute(name, value);
  }
  return fill(node, content);
}

function fill(node, ...content) {
  node.replaceChildren();
  for (const child of content.flat(Infinity)) {
    if (child instanceof Node) node.append(child);
    else if (child != null && child !== false) node.append(visible(String(child)));
  }
  return node;
}

/** h("p.note", {title: "attributes are optional"}, "text", [nested, children]) */
function h(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return element(document.createElement(tag), classes, content);
}

function svg(selector, ...content) {
  const [tag, ...classes] = selector.split(".");
  return element(document.createElementNS("http://www.w3.org/2000/svg", tag), classes, content);
}

/** Like `fill`, but the focus stays on the element that has the same data-key. */
function refill(node, ...content) {
  const key = node.contains(document.activeElement) && document.activeElement.dataset.key;
  fill(node, content);
  if (key) focusOn(node, key, { preventScroll: true });
}

function focusOn(node, key, options) {
  node.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus(options);
}

/** As Python writes it: toFixed alone would make 0.5625 into 0.563, and the terminal has 0.562. */
function fixed(value, places) {
  const isTie = Math.abs(value * 2 ** (places + 1)) % 2 === 1;
  const scale = 10 ** places / 2;
  return (isTie ? Math.round(value * scale) / scale : value).toFixed(places);
}

const number = (count) => count.toLocaleString("en");
const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;
const score = (value) => (value == null ? "–" : fixed(value, 3));
const metricValue = (metric) =>
  metric?.low === null && Number.isInteger(metric.value) ? metric.value : score(metric?.value);
const percent = (share) => `${fixed(100 * share, 1)}%`;
const signed = (value) => (value < 0 ? "−" : "+") + score(Math.abs(value));
const interval = (metric) =>
  metric?.low == null ? "" : `${score(metric.low)} to ${score(metric.high)}`;
const when = (time) =>
  time && new Date(time).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });

const mark = (outcome) =>
  h(`span.cell.${outcome}`, { "aria-hidden": true }, OUTCOMES[outcome].mark);
const statusBadge = (status) => h(`span.badge.${status}`, status);
const notes = (texts) => texts.map((text) => h("p.note", text));
const card = (title, ...content) => h("section.card", h("h2", title), content);

/** Headers that end in "#" are those of numbers. */
function table(headers, rows) {
  const kind = (column) => (headers[column].endsWith("#") ? ".number" : "");
  const header = (text, column) => h(`th${kind(column)}`, { scope: "col" }, text.replace(/#$/, ""));
  const line = (cells) => h("tr", cells.map((cell, column) => h(`td${kind(column)}`, [cell])));
  const whole = h("table", h("thead", h("tr", headers.map(header))), h("tbody", rows.map(line)));
  return h("div.scrolls", whole);
}

/** What the reader chose lives after the "#", so that a link or a reload keeps it. */
const choices = {
  get: (name) => new URLSearchParams(location.hash.slice(1)).get(name) ?? "",
  set(changes) {
    const all = new URLSearchParams(location.hash.slice(1));
    for (const [name, value] of Object.entries(changes)) {
      if (value === "") all.delete(name);
      else all.set(name, value);
    }
    history.replaceState(null, "", `#${all}`);
  },
};

/** Binds a select or an input to the choice `name`. */
function filter(control, name, label, redraw) {
  control.value = choices.get(name);
  control.setAttribute("aria-label", label);
  control.addEventListener("input", () => {
    choices.set({ [name]: control.value, page: "" });
    redraw();
  });
  return control;
}

function menu(name, label, options, redraw) {
  const items = options.map(([value, text]) => h("option", { value }, text));
  return filter(h("select", items), name, label, redraw);
}

function searchBox(label, redraw) {
  return filter(h("input", { type: "search", placeholder: label }), "search", label, redraw);
}

/** The items of the chosen page, and the controls that turn it. */
function paged(items, size, noun, redraw) {
  const pages = Math.max(Math.ceil(items.length / size), 1);
  const page = Math.min(Math.max(parseInt(choices.get("page")) || 1, 1), pages);
  const shown = items.slice((page - 1) * size, page * size);
  const turn = (label, to) => {
    const onclick = () => {
      choices.set({ page: Math.min(Math.max(to, 1), pages) });
      redraw();
    };
    const disabled = String(to < 1 || to > pages);
    return h("button", { "data-key": label, "aria-disabled": disabled, onclick }, label);
  };
  const place = pages > 1 ? `, page ${page} of ${number(pages)}` : "";
  const controls = h(
    "div.pager",
    h("span.quiet", { role: "status" }, counted(items.length, noun), place),
    pages > 1 && [turn("Previous", page - 1), turn("Next", page + 1)],
  );
  return [shown, controls];
}

const runAddress = (name) => `/runs/${encodeURIComponent(name)}`;

async function ask(path) {
  const response = await fetch(`/api${path}`).catch(() => {
    throw new Error("The viewer does not answer. Start it again with bench view.");
  });
  const data = await response.json();
  if (!response.ok) throw new Error(data.error);
  return data;
}

/** Calls `update` with the data at `path` each time it changes, until that returns false. */
async function follow(path, update) {
  const warning = h("p.note", { role: "alert" });
  for (let last, took = 0, goesOn = true; goesOn; ) {
    // Slower for a run that is costly to read, so that watching it does not hold it up.
    await new Promise((resolve) => setTimeout(resolve, Math.max(2000, 10 * took)));
    if (document.hidden) continue;
    const began = performance.now();
    try {
      const data = await ask(path);
      const text = JSON.stringify(data);
      warning.remove();
      if (text !== last) goesOn = update(data);
      last = text;
    } catch (error) {
      document.querySelector("main").prepend(fill(warning, error.message));
    }
    took = performance.now() - began;
  }
}
