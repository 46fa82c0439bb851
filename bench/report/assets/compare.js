// The viewer's comparison of runs with a baseline.

const CHANGES_AT_FIRST = 40;

function comparePage(data) {
  const { names, runs, comparisons, averages, settings, notes: texts } = data;
  document.title = "Comparison";
  const link = (run, place) => h("a", { href: runAddress(names[place]) }, run.label);
  const others = runs.map(link).slice(1).map((one, place) => [place > 0 && ", ", one]);
  const text = (one) => (typeof one === "string" ? one : JSON.stringify(one));
  const value = (one) => (one === null ? h("span.quiet", "not set") : h("code", text(one)));
  const rows = Object.entries(settings).map(([name, values]) => [name, ...values.map(value)]);
  const headers = ["Setting", ...runs.map((run) => run.label)];
  const which = h("p.quiet", others, " against the baseline, ", link(runs[0], 0));
  const sidesOf = (one) => [0, one.run].map((place) => ({ name: names[place], ...runs[place] }));
  return [
    h("header", h("h1", "Comparison"), which),
    studyCards(data.table),
    notes(texts),
    averages.map((one) => differenceSection("The average", one, sidesOf(one), averages.length > 1)),
    comparisons.map((one) => comparisonSection(one, sidesOf(one), comparisons.length > 1)),
    card("Settings that differ", rows.length ? table(headers, rows) : h("p.quiet", "None.")),
  ];
}

function differenceSection(title, one, sides, isCorrected) {
  const chance = one.p_corrected < 0.0001 ? "p < 0.0001" : `p = ${fixed(one.p_corrected, 4)}`;
  const correction = isCorrected ? ", corrected for several comparisons" : "";
  const evidence = `${chance} (${one.exact ? "exact" : "sampled"}${correction})`;
  const reach = 1.2 * Math.max(-one.low, one.high);
  const figure = (label, value, ...rest) =>
    h("div.card.score", h("h3", label), h("div.value", value), rest);
  const tone = { better: "correct", worse: "wrong", unclear: "pending" }[one.verdict];
  return [
    h("div.benchmark", h("h2", title), h("span.quiet", counted(one.problems, "problem"))),
    h(`div.verdict.${tone}`, h("p", h("strong", one.sentence), h("span.quiet", evidence))),
    notes(one.notes ?? []),
    h(
      "div.scores",
      figure(sides[0].label, score(one.baseline), h("p.quiet", one.metric)),
      figure(sides[1].label, score(one.candidate), h("p.quiet", one.metric)),
      figure(
        "Difference",
        signed(one.difference),
        intervalBar({ ...one, value: one.difference }, -reach, reach),
        h("p.quiet", `95% interval ${signed(one.low)} to ${signed(one.high)}`),
      ),
    ),
  ];
}

function comparisonSection(one, sides, isCorrected) {
  const changes = [changesCard("Gained", one.gained, sides), changesCard("Lost", one.lost, sides)];
  return [differenceSection(one.benchmark, one, sides, isCorrected), h("div.columns", changes)];
}

function changesCard(title, changes, sides) {
  const hasSubsets = changes.some((change) => change.subset !== changes[0].subset);
  const chip = ({ subset, problem_id, baseline, candidate }, place) =>
    h(
      "button",
      { "data-key": place, onclick: () => openSideBySide(changes, place, sides) },
      hasSubsets && h("span.quiet", `${subset} `),
      problem_id,
      Math.abs(candidate - baseline) !== 1 && h("span.quiet", ` ${signed(candidate - baseline)}`),
    );
  const list = h("div.chips");
  function draw(count) {
    const onclick = () => {
      draw(count * 5);
      focusOn(list, String(count));
    };
    const more = count < changes.length && h("button.link", { onclick }, "Show more");
    fill(list, changes.slice(0, count).map(chip), more);
  }
  draw(CHANGES_AT_FIRST);
  return card(`${title} ${number(changes.length)}`, changes.length ? list : h("p.quiet", "None."));
}

function openSideBySide(changes, place, sides) {
  const { problem_id, subset, numbers, baseline, candidate } = changes[place];
  const neighbour = (step) =>
    changes[place + step] && (() => openSideBySide(changes, place + step, sides));
  const column = (side, which) => {
    const [own, other] = which ? [candidate, baseline] : [baseline, candidate];
    const load = (repeat) => servedSource(side.name).load(numbers[which], repeat);
    const node = h("div.side", h("h3", side.label, h("span.quiet", score(own))));
    // Each side starts on an attempt that shows the difference.
    const telling = (cells) => Math.max(cells.search(own > other ? /0/ : /[1-4]/), 0);
    load(0).then(
      ({ cells }) => node.append(attemptPane(cells, telling(cells), load)),
      (error) => node.append(...notes([error.message])),
    );
    return node;
  };
  const around = { previous: neighbour(-1), next: neighbour(1) };
  openDrawer(
    { title: problem_id, subtitle: subset, wide: true, ...around },
    h("div.columns", sides.map(column)),
  );
}
