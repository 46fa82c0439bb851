// Draws one attempt, from the sections that attempts.py chose, and the drawer that holds it.

const FOLDED = /^(Tools|Gold answer|Reasoning|Judge.*prompt|Log: .*|The agent's output)$/;
const LONG_MESSAGE = 1500;
const LINES_UNFOLDED = 12;
const DIFF_TONES = { "+": "added", "-": "removed", "@": "name" };
const TESTS_AT_FIRST = 20;
const TESTS_AT_A_TIME = 500;
const TEST_TONES = new Map([
  ["passed", "correct"],
  ["failed", "wrong"],
  ["error", "wrong"],
  ["timeout", "timeout"],
]);

/** Indents long JSON, unless that would change more than its spaces, as it does to 1.0. */
function pretty(json) {
  if (json.length < 80) return json;
  try {
    const indented = JSON.stringify(JSON.parse(json), null, 2);
    return indented.replace(/\s/g, "") === json.replace(/\s/g, "") ? indented : json;
  } catch {
    return json;
  }
}

function picture(address) {
  const isImage = /^data:image\/[\w+.-]+;base64,/.test(address);
  if (isImage) return h("img", { src: address, alt: "An image in the message" });
  return h("p.quiet", `Not shown: ${address.slice(0, 200)}`);
}

function call([tool, given, text]) {
  const body = text === undefined ? coloured(pretty(given), "json") : `\n${text}`;
  return h("pre.code.call", h("span.name", `→ ${tool} `), body);
}

function message(view, language) {
  const { role, name, text, reasoning, step, folded, calls = [], media = [], facts = [] } = view;
  const speaker = [step && `Step ${step}`, role, name, ...facts].filter(Boolean).join(" · ");
  const content = [
    reasoning && h("details", h("summary", "Reasoning"), prose(reasoning, language)),
    role === "tool" ? h("pre.code", pretty(text)) : prose(text, language),
    media.map(picture),
    calls.map(call),
  ];
  const attributes = { "data-role": role };
  const hasManyLines = role === "tool" && text.split("\n").length > LINES_UNFOLDED;
  const isLong = text.length > LONG_MESSAGE && (role === "system" || role === "tool");
  if (folded || hasManyLines || isLong) {
    const summary = h("summary.speaker", `${speaker}, ${counted(text.length, "character")}`);
    return h("details.message", attributes, summary, content);
  }
  return h("div.message", attributes, h("div.speaker", speaker), content);
}

function diff(text) {
  const line = (one) => (DIFF_TONES[one[0]] ? h(`span.${DIFF_TONES[one[0]]}`, one) : one);
  return h("pre.code", text.replace(/\n$/, "").split(/(?<=\n)/).map(line));
}

function fields(pairs) {
  return h("dl.fields", pairs.map(([name, value]) => [h("dt", name), h("dd", value)]));
}

function testList({ summary, rows, total }) {
  const line = ([status, name, text]) =>
    h(
      "li",
      h(`span.badge.${TEST_TONES.get(status) ?? "pending"}`, status.replace("_", " ")),
      h("code", name),
      text && h("pre.code", text),
    );
  const [list, rest] = [h("ul.tests"), h("p.quiet")];
  function showMore(count) {
    list.append(...rows.slice(list.children.length, list.children.length + count).map(line));
    const hidden = number(total - list.children.length);
    const state = { "data-key": "more", onclick: () => showMore(TESTS_AT_A_TIME) };
    const more = h("button", state, `Show more (${hidden} to go)`);
    const cut = total > rows.length && `${hidden} more are left out here; bench view has them.`;
    refill(rest, list.children.length < rows.length ? more : cut);
  }
  showMore(TESTS_AT_FIRST);
  return [h("p.quiet", summary), list, rest];
}

function section([title, kind, body], language) {
  const draw = {
    text: () => (body.trim() ? prose(body, language) : h("p.quiet", "Empty.")),
    code: () => (body.trim() ? codeBlock(body, language) : h("p.quiet", "Empty.")),
    diff: () => diff(body),
    output: () => (body.trim() ? h("pre.code.output", body) : h("p.quiet", "Empty.")),
    fields: () => fields(body),
    tests: () => testList(body),
    messages: () => body.map((one) => message(one, language)),
  };
  return h("details.section", { open: !FOLDED.test(title) }, h("summary", title), draw[kind]());
}

function attemptBody({ problem, attempts }, repeat) {
  const attempt = attempts.find((one) => one.repeat === repeat);
  const { outcome, explanation, facts, sections } = attempt ?? { outcome: "pending", facts: [] };
  const label = h("strong", OUTCOMES[outcome].label);
  return [
    h(
      `div.verdict.${outcome}`,
      h("p", mark(outcome), label, h("span.quiet", facts.join(" · "))),
      explanation && h("div.prose", explanation),
    ),
    problem.question && section(["Question", "text", problem.question], problem.language),
    [...(sections ?? []), ...problem.sections].map((one) => section(one, problem.language)),
  ];
}

function cellButton(cell, label, attributes) {
  const outcome = OUTCOME_OF_CELL[cell];
  const title = `${label}: ${OUTCOMES[outcome].label}`;
  const all = { title, "aria-label": title, ...attributes };
  return h(`button.cell.${outcome}`, all, OUTCOMES[outcome].mark);
}

/** One problem's attempts: a strip of repeats over the chosen one, which `load` fetches. */
function attemptPane(cells, first, load, onChoose = () => {}) {
  const strip = h("div.cells", { role: "group", "aria-label": "Repeats" });
  const body = h("div");
  let latest;
  async function choose(repeat) {
    latest = repeat;
    onChoose(repeat);
    const button = (cell, its) =>
      cellButton(cell, `Repeat ${its}`, {
        "data-key": its,
        "aria-current": String(its === repeat),
        tabindex: its === repeat ? 0 : -1,
        onclick: () => choose(its),
      });
    refill(strip, [...cells].map(button), h("span.quiet", `repeat ${repeat}`));
    const drawn = await load(repeat).then(
      (bundle) => attemptBody(bundle, repeat),
      (error) => notes([error.message]),
    );
    if (repeat === latest) fill(body, drawn);
  }
  strip.addEventListener("keydown", (event) => {
    const next = latest + { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!cells[next]) return;
    choose(next);
    focusOn(strip, String(next));
  });
  choose(first);
  return h("div.pane", cells.length > 1 && strip, body);
}

const drawer = h("dialog", { "aria-labelledby": "drawer-title" });
drawer.addEventListener("click", (event) => event.target === drawer && drawer.close());
drawer.addEventListener("keydown", (event) => {
  const label = { k: "Previous", j: "Next" }[event.key];
  const isPlain = !event.ctrlKey && !event.metaKey;
  if (label && isPlain) drawer.querySelector(`[data-key=${label}]`).click();
});

/** `previous` and `next` open the neighbouring problems, and are left out where there is none. */
function openDrawer({ title, subtitle, previous, next, wide }, content) {
  const button = (label, action, hint) => {
    const state = { "data-key": label, "aria-disabled": String(!action), title: hint };
    return h("button", { ...state, onclick: () => action?.() }, label);
  };
  const named = /^\d+$/.test(title) ? `Problem ${title}` : title;
  const header = h(
    "header",
    h("div", h("h2", { id: "drawer-title" }, named), h("p.quiet", subtitle)),
    button("Previous", previous, "The previous problem (k)"),
    button("Next", next, "The next problem (j)"),
    button("Close", () => drawer.close(), "Close (Esc)"),
  );
  drawer.classList.toggle("wide", Boolean(wide));
  refill(drawer, header, h("div.content", { tabindex: 0, "data-key": "content" }, content));
  const keepsFocus = drawer.open && header.contains(document.activeElement);
  if (!drawer.open) drawer.showModal();
  if (!keepsFocus) focusOn(drawer, "content");
}
