// A run's page, in report.html and in the viewer alike. Only where attempts come from differs.

const SCORE_CARDS = 4;

/** False where another tool gave only totals. */
const hasAttempts = (row) => row.attempts + row.pending > 0;
const problemCount = (count) => (count ? number(count) : "–");

function embeddedSource({ bundles, repeatsPerBundle }) {
  return {
    searchLabel: "Search problem ids",
    search: ({ grid }, text) =>
      grid.filter((row) => row[2].toLowerCase().includes(text.toLowerCase())).map(([its]) => its),
    async load(problem, repeat) {
      const packed = bundles[`${problem}.${Math.floor(repeat / repeatsPerBundle)}`];
      if (!packed) throw new Error("This attempt is left out of the file. bench view shows it.");
      const bytes = new Blob([Uint8Array.from(atob(packed), (one) => one.charCodeAt(0))]);
      return new Response(bytes.stream().pipeThrough(new DecompressionStream("deflate"))).json();
    },
  };
}

function servedSource(name) {
  return {
    searchLabel: "Search ids, questions, replies and errors",
    async search(benchmark, text) {
      await new Promise((resolve) => setTimeout(resolve, 150));
      if (text !== choices.get("search")) return []; // The reader is still typing.
      const query = new URLSearchParams({ benchmark: benchmark.name, text });
      return (await ask(`${runAddress(name)}/search?${query}`)).numbers;
    },
    load: (problem, repeat) => ask(`${runAddress(name)}/attempts/${problem}/${repeat}`),
  };
}

function runPage({ name, run, archive }) {
  const source = archive ? embeddedSource(archive) : servedSource(name);
  const [top, problems] = [h("div.flow"), h("div.flow")];
  const chosen = () =>
    run.benchmarks.find((one) => one.name === choices.get("benchmark")) ?? run.benchmarks[0];
  let grid;

  function drawScores() {
    const benchmark = chosen();
    const unfolded = top.querySelector("details")?.open;
    refill(
      top,
      runHeading(run),
      notes(run.notes),
      run.benchmarks.length > 1 && benchmarksCard(run.benchmarks, benchmark, switchTo),
      benchmarkScores(benchmark, (changes) => grid.show(changes)),
    );
    if (unfolded) top.querySelector("details")?.setAttribute("open", "");
  }
  function drawAll() {
    drawScores();
    grid = new Grid(chosen(), source);
    const hints = archive && notes(omissions(chosen(), archive));
    fill(problems, hasAttempts(chosen().overall) && [hints, grid.node]);
    return grid.draw();
  }
  function switchTo(benchmark) {
    choices.set({ benchmark, subset: "", page: "" });
    drawAll();
  }

  document.title = visible(`${run.model}: ${run.benchmarks.map((one) => one.name).join(", ")}`);
  drawAll().then(() => grid.open(parseInt(choices.get("problem")), Number(choices.get("repeat"))));
  if (!archive && run.status === "running") {
    follow(runAddress(name), (data) => {
      run = data.run;
      drawScores();
      grid.benchmark = chosen();
      grid.draw();
      return run.status === "running";
    });
  }
  return [
    top,
    problems,
    run.benchmarks.map((one) => one.environments.map((its) => packagesCard(its, one.name))),
    h("details.card", h("summary", "Settings"), fields(run.settings)),
  ];
}

function omissions({ grid, overall }, { held, total }) {
  const texts = [
    grid.length < overall.problems &&
      `lists the first ${number(grid.length)} of ${counted(overall.problems, "problem")}`,
    held < total && `holds the text of ${number(held)} of ${counted(total, "attempt")}`,
  ].filter(Boolean);
  const rest = "The scores count everything, and bench view shows everything.";
  return texts.length ? [`To stay small, this file ${texts.join(" and ")}. ${rest}`] : [];
}

function runHeading(run) {
  const sum = (part) => run.benchmarks.reduce((total, one) => total + one.overall[part], 0);
  const [done, planned] = [sum("attempts"), sum("attempts") + sum("pending")];
  const isRunning = run.status === "running";
  return h(
    "header",
    h("div.title", h("h1", run.model), statusBadge(run.status)),
    h("p.quiet", `Run ${run.id}, started ${when(run.created)}. `, run.spending),
    (isRunning || done < planned) &&
      h(
        "label.progress",
        h("progress", { value: done, max: planned }),
        `${number(done)} of ${counted(planned, "attempt")}. The scores are of these alone.`,
      ),
  );
}

function scoreCells(metric) {
  const value = h("strong", metricValue(metric));
  return [value, h("span.quiet", interval(metric)), intervalBar(metric)];
}

function benchmarksCard(benchmarks, chosen, switchTo) {
  const row = ({ name, title, main, overall }) => {
    const state = { "data-key": name, "aria-current": String(name === chosen.name) };
    const button = h("button.link", { ...state, onclick: () => switchTo(name) }, title);
    const count = problemCount(overall.problems);
    return [button, main[0], ...scoreCells(overall.metrics[main[0]]), count];
  };
  const headers = ["Benchmark", "Metric", "Score#", "95% interval", "", "Problems#"];
  return card("Benchmarks", table(headers, benchmarks.map(row)));
}

function benchmarkScores(benchmark, show) {
  const { title, description, main, overall, rows, analysis } = benchmark;
  const [isWhole, totals] = [hasAttempts(overall), main.length ? "totals only" : "no scores"];
  const attempts = isWhole ? counted(overall.attempts, "attempt") : totals;
  const size = overall.problems ? `${counted(overall.problems, "problem")}, ${attempts}` : attempts;
  const [first, others] = [main.slice(0, SCORE_CARDS), main.slice(SCORE_CARDS)];
  const scores = first.map((name) => scoreCard(name, overall.metrics[name], overall.problems));
  const curves = isWhole && curvesCard(overall);
  const isAlone = isWhole && scores.length === 1 && !curves;
  return [
    h("div.benchmark", h("h2", title), h("span.quiet", size), h("p.quiet", description)),
    notes([benchmark.leftOut.sentences.join(" "), ...benchmark.notes].filter(Boolean)),
    !isAlone && h("div.scores", scores),
    isWhole && h("div.columns", isAlone ? scores : curves, outcomesCard(benchmark, show)),
    others.length > 0 && otherScoresCard(others, overall.metrics),
    rows.length > 0 && subsetsCard(benchmark, show),
    overall.left_out > 0 && leftOutCard(benchmark),
    analysis && card("The judge’s analysis", prose(analysis, "")),
  ];
}

function leftOutCard({ leftOut: { problems }, overall, subsets }) {
  const name = (subset, id) => (subsets.length > 1 ? `${subset}: ${id}` : id);
  const more = overall.left_out - problems.length;
  return card(
    "Problems that cannot be graded here",
    h("div.capped", fields(problems.map(([subset, id, cause]) => [name(subset, id), cause]))),
    more > 0 && h("p.quiet", `And ${number(more)} more, which bench view lists.`),
  );
}

function packagesCard({ name, packages, details }, benchmark) {
  const python = details.python ? `Python ${details.python} and ` : "";
  const versions = Object.entries(packages);
  const title = `Environment of ${benchmark}: ${python}${counted(versions.length, "package")}`;
  return h("details.card", h("summary", title), h("p.quiet", name), fields(versions));
}

function scoreCard(name, metric, problems) {
  const fewer = metric.problems !== problems && `, over ${counted(metric.problems, "problem")}`;
  return h(
    "div.card.score",
    h("h3", name),
    h("div.value", metricValue(metric)),
    intervalBar(metric),
    h("p.quiet", metric.low == null ? "No interval" : `95% interval ${interval(metric)}`, fewer),
  );
}

function otherScoresCard(names, metrics) {
  const row = (name) => [name, ...scoreCells(metrics[name]), problemCount(metrics[name].problems)];
  const headers = ["Metric", "Score#", "95% interval", "", "Problems#"];
  return card("Other scores", table(headers, names.map(row)));
}

function steadiness({ overall, grid }, show) {
  if (grid.length < overall.problems || grid.every((row) => row[3].length < 2)) return null;
  const rows = ["always", "mixed", "never"].map((outcome) => {
    const { label, pattern } = GROUPS[outcome];
    const count = grid.filter((row) => pattern.test(row[3])).length;
    const link = h("button.link", { "data-key": outcome, onclick: () => show({ outcome }) }, label);
    return [link, number(count), h("span.quiet", percent(count / grid.length))];
  });
  return h("div.tight", table(["Over its repeats", "Problems#", "Share#"], rows));
}

function outcomesCard(benchmark, show) {
  const { overall, advice, causes } = benchmark;
  const total = overall.attempts + overall.pending;
  const line = (label, count) => [label, number(count), h("span.quiet", percent(count / total))];
  const rows = outcomeCounts(overall).flatMap(([outcome, count]) => {
    const state = { "data-key": outcome, onclick: () => show({ outcome }) };
    return [
      line(h("button.link", state, mark(outcome), OUTCOMES[outcome].label), count),
      ...causes
        .filter((cause) => cause.outcome === outcome && cause.attempts < count)
        .map((cause) => line(h("span.cause", cause.explanation), cause.attempts)),
    ];
  });
  return card(
    "Where the points went",
    outcomeBar(overall),
    h("div.tight", table(["Outcome", "Attempts#", "Share#"], rows)),
    steadiness(benchmark, show),
    advice.map((text) => h("p.advice", text)),
  );
}

function subsetsCard({ rows, overall, main, subsets }, show) {
  const line = (label, row) => [
    label,
    ...scoreCells(row.metrics[main[0]]),
    hasAttempts(row) && outcomeBar(row),
    problemCount(row.problems),
  ];
  const link = ({ subset }) => {
    const onclick = () => show({ subset: subsets.indexOf(subset) });
    const state = { "data-key": `subset ${subset}`, onclick };
    return hasAttempts(overall) ? h("button.link", state, subset) : subset;
  };
  const headers = ["Subset", `${main[0] ?? "Score"}#`, "95% interval", "", "Outcomes", "Problems#"];
  const lines = [...rows.map((row) => line(link(row), row)), line(h("strong", "overall"), overall)];
  return card("Subsets", h("div.subsets", table(headers, lines)));
}
