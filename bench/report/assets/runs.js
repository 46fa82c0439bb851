// The viewer's list of runs.

const RUNS_PER_PAGE = 25;

function runsPage({ runs, folder }) {
  const ticked = new Set();
  const [filters, list] = [h("div.filters"), h("div")];
  const hint = h("span.quiet");
  const compare = h("button.primary", { onclick: openComparison }, "Compare");

  function openComparison() {
    const names = [...ticked].map((name) => ["run", name]);
    if (ticked.size > 1) location.href = `/compare?${new URLSearchParams(names)}`;
  }
  function drawTicks() {
    compare.setAttribute("aria-disabled", ticked.size < 2);
    const [first] = ticked;
    fill(hint, first ? `${first} is the baseline.` : "Tick a baseline, then other runs.");
  }
  function tickBox({ name, error }) {
    const onchange = () => {
      if (!ticked.delete(name)) ticked.add(name);
      drawTicks();
    };
    const names = { "aria-label": `Compare ${name}`, "data-key": `tick ${name}` };
    const state = { checked: ticked.has(name), disabled: Boolean(error) };
    return h("input", { type: "checkbox", ...names, ...state, onchange });
  }
  function draw() {
    const [shown, pager] = paged(runs.filter(isWanted), RUNS_PER_PAGE, "run", draw);
    const headers = ["", "Model and run", "Scores, with 95% intervals", "Status", "Started"];
    const none = runs.length ? "No run matches." : "No runs yet. Try: bench run humaneval";
    const rows = shown.map((run) => [tickBox(run), ...runCells(run)]);
    refill(list, rows.length ? table(headers, rows) : h("p.empty", none), pager);
  }
  function drawFilters() {
    const options = (all, values) => [["", all], ...[...new Set(values)].sort().map((v) => [v, v])];
    const benchmarks = runs.flatMap((run) => run.benchmarks.map((one) => one.name));
    fill(
      filters,
      searchBox("Search models and runs", draw),
      menu("benchmark", "Benchmark", options("All benchmarks", benchmarks), draw),
      menu("status", "Status", options("Any status", runs.map((run) => run.status)), draw),
    );
  }

  document.title = "Runs";
  drawFilters();
  drawTicks();
  draw();
  follow("/", (data) => {
    runs = data.runs;
    if (!filters.contains(document.activeElement)) drawFilters();
    draw();
    return true;
  });
  const heading = h("div", h("h1", "Runs"), h("p.quiet", `In ${folder}`));
  return [
    h("header.spread", heading, h("div.title", hint, compare)),
    h("section.card.runs", filters, list),
  ];
}

function isWanted({ name, model, tags, status, benchmarks }) {
  const names = benchmarks.map((one) => one.name);
  const words = [name, model, tags, ...names].join(" ").toLowerCase();
  return (
    words.includes(choices.get("search").toLowerCase()) &&
    ["", ...names].includes(choices.get("benchmark")) &&
    ["", status].includes(choices.get("status"))
  );
}

function runCells({ name, model, tags, status, created, benchmarks, error }) {
  const link = h("a", { href: runAddress(name), "data-key": name }, model || name);
  const headline = (one) =>
    h(
      "div.headline",
      { title: interval(one.score) },
      h("span", one.name, " ", h("span.quiet", one.metric, one.isSelection && ", a selection")),
      h("strong.number", metricValue(one.score)),
      intervalBar(one.score),
    );
  const sum = (part) => benchmarks.reduce((total, one) => total + one[part], 0);
  const [done, planned] = [sum("attempts"), sum("attempts") + sum("pending")];
  const progress = done < planned && h("div.quiet", `${number(done)} of ${number(planned)}`);
  return [
    [link, h("div.quiet", name), tags && h("div.quiet", tags)],
    error ?? benchmarks.map(headline),
    [statusBadge(status), progress],
    h("span.quiet", when(created)),
  ];
}
