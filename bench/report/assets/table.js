// Runs by benchmarks: the table, curves over a numeric tag, and score against cost.

const VERDICTS = {
  better: { mark: "▲", tone: "correct" },
  worse: { mark: "▼", tone: "wrong" },
};

const tagList = (tags) => Object.entries(tags).map((pair) => pair.join("=")).join(", ");
const tokensOf = ({ usage }) => (usage.input_tokens ?? 0) + (usage.output_tokens ?? 0);
const money = (amount) =>
  fixed(amount, amount ? Math.min(Math.max(2, 1 - Math.floor(Math.log10(amount))), 12) : 2);
const brief = (amount) =>
  amount && Math.abs(amount) < 0.001
    ? amount.toExponential(1).replace(".0e", "e")
    : amount.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });

function tablePage({ table: data }) {
  const size = [counted(data.runs.length, "run"), counted(data.benchmarks.length, "benchmark")];
  const heading = h("header", h("h1", "Runs by benchmarks"), h("p.quiet", size.join(" on ")));
  return [heading, studyCards(data)];
}

/** Each has the `title` and `cellOf` of one column. The average comes first. */
function studyColumns({ benchmarks }) {
  const isWeighted = new Set(benchmarks.map((one) => one.weight).filter(Boolean)).size > 1;
  const own = benchmarks.map(({ benchmark, metric, weight }) => ({
    title: benchmark,
    subtitle: isWeighted && weight ? `${metric} ×${weight}` : metric,
    cellOf: (run) => (Object.hasOwn(run.scores, benchmark) ? run.scores[benchmark] : null),
  }));
  const subtitle = isWeighted ? "weighted" : "";
  return [{ title: "Average", subtitle, cellOf: (run) => run.average }, ...own];
}

function studyCards(data) {
  const columns = studyColumns(data);
  return [
    scoresCard(data, columns),
    curvesOverTag(data.runs, columns),
    spendingCard(data.runs, columns),
  ];
}

function byRunTable(runs, columns, content) {
  const titleOf = ({ title, subtitle }) => visible([title, subtitle].filter(Boolean).join("\n"));
  const name = (run) => h("th", { scope: "row" }, run.name, h("div.quiet", tagList(run.tags)));
  const header = ({ title, subtitle }) =>
    h("th.number", { scope: "col" }, h("strong", title), h("div", subtitle));
  const cell = (run, column) =>
    h("td.number", { "data-title": titleOf(column) }, content(column.cellOf(run)));
  const rows = runs.map((run) => h("tr", name(run), columns.map((column) => cell(run, column))));
  const top = h("tr", h("th", { scope: "col" }, "Model"), columns.map(header));
  return h("div.scrolls", { tabindex: 0 }, h("table.study", h("thead", top), h("tbody", rows)));
}

function scoresCard({ runs, notes: texts }, columns) {
  const content = (cell) => {
    if (cell?.value == null) return "–";
    const { mark, tone } = VERDICTS[cell.verdict] ?? {};
    const sign = mark && h(`span.sign.${tone}`, { role: "img", "aria-label": cell.verdict }, mark);
    const caveat = cell.caveat && h("span.sign", { title: cell.caveat }, "*");
    return [sign, caveat, h("strong", score(cell.value)), h("div.quiet", interval(cell))];
  };
  const marks = ` ▲ better, ▼ worse than ${runs[0].name}, by more than noise.`;
  return card(
    "Scores",
    byRunTable(runs, columns, content),
    h("p.quiet", "With 95% intervals.", runs.length > 1 && marks),
    notes(texts),
  );
}

function curvesOverTag(runs, columns) {
  const numbered = (tag) => runs.filter((run) => typeof run.numbers[tag] === "number");
  const distinct = (some, value) => new Set(some.map(value)).size;
  const names = [...new Set(runs.flatMap((run) => Object.keys(run.tags)))];
  const tags = names.filter((tag) => distinct(numbered(tag), (run) => run.numbers[tag]) > 1);
  if (!tags.length) return null;
  tags.sort((a, b) => (b === "step") - (a === "step"));
  const body = h("div.flow");

  function draw() {
    const tag = tags.find((one) => one === choices.get("tag")) ?? tags[0];
    const shown = numbered(tag).sort((a, b) => a.numbers[tag] - b.numbers[tag]);
    // A tag that groups the runs makes a line of each group, unless it only follows the axis.
    const isRepeated = distinct(shown, (run) => run.numbers[tag]) < shown.length;
    const groups = (other) => distinct(shown, (run) => run.tags[other]) < shown.length;
    const splitting = names.filter(
      (other) => other !== tag && groups(other) && (isRepeated || !tags.includes(other)),
    );
    const lineOf = (run) =>
      tagList(Object.fromEntries(Object.entries(run.tags).filter(([k]) => splitting.includes(k))));
    const lines = [...new Set(shown.map(lineOf))];
    const chart = (column) => {
      const series = lines.map((line) =>
        pointsOf(shown.filter((run) => lineOf(run) === line), column, (run) => run.numbers[tag]),
      );
      return plot(column, series, tag, { isJoined: true });
    };
    const entry = (line, place) => h("span", seriesSample(place), line || "others");
    const legend = lines.length > 1 && h("div.legend", lines.map(entry));
    fill(body, legend, h("div.plots", columns.map(chart)));
  }
  draw();
  const options = tags.map((tag, place) => [place ? tag : "", tag]);
  const chosen = tags.length > 1 ? menu("tag", "Tag", options, draw) : tags[0];
  return card(["Scores over ", chosen], body);
}

function spendingCard(runs, columns) {
  const counting = runs.filter((run) => tokensOf(run.average));
  if (!counting.length) return null;
  const hasPrices = counting.some((run) => run.average.cost != null);
  const unit = hasPrices ? "cost" : "tokens";
  const content = (cell) => {
    if (!cell || !tokensOf(cell)) return "–";
    const kinds = Object.entries(cell.usage).map(([kind, count]) => `${number(count)} ${kind}`);
    const title = kinds.join(", ").replaceAll("_", " ");
    const tokens = h("div.quiet", { title }, `${brief(tokensOf(cell))} tokens`);
    return [cell.cost != null && h("strong", money(cell.cost)), tokens];
  };
  const chart = (column) => {
    const spent = (run) => (hasPrices ? column.cellOf(run).cost : tokensOf(column.cellOf(run)));
    const points = pointsOf(counting, column, spent);
    for (const point of points) point.label = runs.indexOf(point.run) + 1;
    return plot(column, [points], unit, { isJoined: false });
  };
  const plain = columns.map(({ title, cellOf }) => ({ title, cellOf }));
  plain[0].title = "Total";
  const plotted = counting.filter((run) => !hasPrices || run.average.cost != null);
  const key = plotted.map((run) => h("span", h("strong", runs.indexOf(run) + 1), run.name));
  return [
    card(hasPrices ? "Cost and tokens" : "Tokens", byRunTable(runs, plain, content)),
    plotted.length > 1 &&
      card(`Score against ${unit}`, h("div.legend", key), h("div.plots", columns.map(chart))),
  ];
}

function pointsOf(runs, column, position) {
  return runs
    .filter((run) => column.cellOf(run)?.value != null && position(run) != null)
    .map((run) => ({ run, x: position(run), ...column.cellOf(run) }));
}
