// Draws the page that the data asks for.

function themeButton() {
  const root = document.documentElement;
  const isDark = () => getComputedStyle(root).colorScheme === "dark";
  // Storage is refused in some frames and for some files. The theme then lasts for this page.
  const storage = (use) => {
    try {
      return use(localStorage);
    } catch {
      return null;
    }
  };
  root.dataset.theme = storage((kept) => kept.getItem("bench-theme")) ?? "";
  const onclick = () => {
    root.dataset.theme = isDark() ? "light" : "dark";
    storage((kept) => kept.setItem("bench-theme", root.dataset.theme));
  };
  return h("button", { onclick }, "Light / dark");
}

function start(data) {
  const pages = {
    run: runPage,
    runs: runsPage,
    table: tablePage,
    compare: comparePage,
    error: ({ error }) => [h("h1", "This page cannot be shown"), notes([error])],
  };
  const isFile = data.archive || data.page === "table";
  const home = isFile ? h("span.quiet", "Report") : h("a", { href: "/" }, "All runs");
  const main = h("main.flow");
  document.body.append(h("nav", h("div", h("strong", "bench"), home, themeButton())), main, drawer);
  fill(main, pages[data.page](data));
}

start(JSON.parse(document.getElementById("data").textContent));
