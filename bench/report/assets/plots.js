// Small charts of scores with their intervals, over any quantity.

const PLOT = { width: 320, left: 42, right: 306, top: 12, bottom: 160, height: 198 };
const POINTS = [...CURVES.map((curve) => curve.point), "M0-5l5 5l-5 5l-5-5z", "M0 4.5l4.5-8h-9z"];

/** Maps `values` onto `from` to `to`, with round ticks. Values over many powers of 10 go by log. */
function axis(values, from, to, { canBeLog }) {
  let [least, most] = [Math.min(...values), Math.max(...values)];
  if (canBeLog && least > 0 && most / least > 50) {
    const [first, last] = [Math.floor(Math.log10(least)), Math.ceil(Math.log10(most))];
    const step = Math.ceil((last - first) / 5);
    const ticks = [];
    for (let power = first; power <= last; power += step) ticks.push(Number(`1e${power}`));
    const at = (value) => from + ((to - from) * (Math.log10(value) - first)) / (last - first);
    return { ticks, at };
  }
  const rough = (most - least || Math.abs(most) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((size) => size * power).find((size) => size >= rough * 0.999);
  const [first, last] = [Math.floor(least / step + 1e-9), Math.ceil(most / step - 1e-9)];
  const steps = Math.max(last - first, 1);
  [least, most] = [first * step, (first + steps) * step];
  const ticks = Array.from({ length: steps + 1 }, (_, place) => (first + place) * step);
  return { ticks, at: (value) => from + ((to - from) * (value - least)) / (most - least) };
}

function tickLabels(ticks) {
  const labels = ticks.map(brief);
  const precisely = (tick) => tick.toLocaleString("en", { maximumSignificantDigits: 7 });
  return new Set(labels).size === labels.length ? labels : ticks.map(precisely);
}

function seriesSample(place) {
  return svg(
    `svg.series.style${place % POINTS.length}`,
    { viewBox: "-14 -6 28 12", "aria-hidden": true },
    svg("path.line", { d: "M-14 0h28" }),
    svg("path.point", { d: POINTS[place % POINTS.length] }),
  );
}

/** `series` is lists of points: `x`, `value`, `low`, `high`, `run` and perhaps a `label`. */
function plot({ title, subtitle }, series, unit, { isJoined }) {
  const points = series.flat();
  if (!points.length) return null;
  const { width, height, left, right, top, bottom } = PLOT;
  const ends = points.flatMap(({ value, low, high }) => [low ?? value, high ?? value]);
  const x = axis(points.map((point) => point.x), left + 8, right - 8, { canBeLog: true });
  const y = axis(ends, bottom, top, { canBeLog: false });
  const marker = (point, shape) => {
    const [across, down] = [x.at(point.x), y.at(point.value)];
    const range = point.low == null ? "" : ` (${interval(point)})`;
    const tip = `${point.run.name}: ${score(point.value)}${range}, ${unit} ${brief(point.x)}`;
    return svg(
      "g",
      svg("title", tip),
      point.low != null &&
        svg("path.whisker", { d: `M${across} ${y.at(point.low)}V${y.at(point.high)}` }),
      svg("path.point", { d: shape, transform: `translate(${across} ${down})` }),
      point.label && svg("text", { x: across + 7, y: down - 4 }, point.label),
    );
  };
  const coordinates = (point) => `${x.at(point.x)},${y.at(point.value)}`;
  const line = (some, place) =>
    svg(
      `g.series.style${place % POINTS.length}`,
      isJoined && svg("polyline.line", { points: some.map(coordinates).join(" ") }),
      some.map((point) => marker(point, POINTS[place % POINTS.length])),
    );
  const label = `${title} over ${unit}. The tables have the values.`;
  return h(
    "figure",
    h("figcaption", h("strong", title), " ", h("span.quiet", subtitle)),
    svg(
      "svg.chart",
      { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": label },
      tickLabels(y.ticks).map((text, place) => [
        svg("path.rule", { d: `M${left} ${y.at(y.ticks[place])}H${right}` }),
        svg("text", { x: left - 6, y: y.at(y.ticks[place]) + 4, "text-anchor": "end" }, text),
      ]),
      tickLabels(x.ticks).map((text, place) =>
        svg("text", { x: x.at(x.ticks[place]), y: bottom + 17, "text-anchor": "middle" }, text),
      ),
      svg("text", { x: (left + right) / 2, y: height - 4, "text-anchor": "middle" }, unit),
      series.map(line),
    ),
  );
}
