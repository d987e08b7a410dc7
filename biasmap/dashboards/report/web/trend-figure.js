// The figure of one or several trends, with their common legend.

/** The values of a panel in the shown unit: trusted ones with their bands and error bars, and doubtful ones. */
function trendValues(points, y, alone) {
  const own = points.map((p) => p.own).filter(Boolean);
  const reach = ({ value, sigma }) => [value, value - sigma, value + sigma];
  const bands = points.filter(settled).flatMap(({ stats }) => [stats.p10, stats.p90]);
  const sure = [...bands, ...own.filter((r) => trusted(r.state)).flatMap(reach)];
  const ownDoubts = own.filter((r) => !alone && !trusted(r.state)).map((r) => r.value);
  const doubtful = [...points.map((p) => p.stats.doubtful), ...ownDoubts];
  return [sure, doubtful].map((values) => values.filter(known).map((value) => value * y.factor));
}

/** Draw one panel, and return the names of the curves and of the kinds of mark in it. */
function drawTrend(fig, box, { y, x, logX, logY, curves: all, constant }, alone) {
  const curves = all.map((curve) => ({ ...curve, points: curve.points.filter((p) => !logX || p.x > 0) }));
  const points = curves.flatMap((curve) => curve.points);
  const [sure, doubtful] = trendValues(points, y, alone);
  const xs = points
    .filter((p) => p.stats.state !== NO_VALUE)
    .flatMap((p) => [inUnit(p.x, x), inUnit(p.own?.x, x)]);
  // A constant should look constant, so the axis spans at least 5 % of it.
  const yaxis = axis(axisTitle(y), trustedExtent(sure, doubtful, logY), logY, 0.05);
  const panel = fig.panel(box, axis(axisTitle(x), extent(xs, logX), logX), yaxis);

  const layers = alone
    ? [doubtTrace, medianTrace, lawTrace]
    : [bandTrace, doubtTrace, medianTrace, dieTrace, lawTrace];
  const traces = layers
    .flatMap((layer) =>
      curves
        .filter((c) => (c.joined && c.banded !== false) || layer !== bandTrace)
        .map((c) => ({ legendgroup: c.label, ...layer(c, y, x, alone) })),
    )
    .filter((trace) => trace.y.some(known));
  traces.forEach(panel.add);

  const [low, high] = yaxis.range.map((end) => (logY ? 10 ** end : end));
  const beyond = doubtful.filter((value) => value < low || value > high).length;
  if (constant) panel.heading(tinted(marked(constant), ALARM));
  if (!traces.length) panel.message("No value at these biases");
  else if (!sure.length) panel.remark("no trusted value");
  else if (beyond) panel.remark(`${beyond} untrusted off scale`);
  return [...traces.flatMap((trace) => [trace.name, trace.legendgroup]), doubtful.length && "doubtful"];
}

const MOST_KEYS = 14;

function trendKeys(fig, panels, used, dieLabel, most = MOST_KEYS) {
  const all = new Map(panels.flatMap((panel) => panel.curves).map((curve) => [curve.label, curve]));
  const curves = [...all.values()].filter((curve) => used.includes(curve.label));
  // Many curves have a colour ramp, of which a few steps say enough.
  const ramp = curves.filter((curve) => curve.joined && !curve.cold);
  const skipped = ramp.filter((_, i) => i % Math.ceil(ramp.length / most) && i < ramp.length - 1);
  for (const { label, key, colour: color, joined } of curves.filter((curve) => !skipped.includes(curve))) {
    fig.key(key ?? marked(label), {
      legendgroup: label,
      mode: joined ? "lines+markers" : "markers",
      line: { color },
      marker: { color },
    });
  }
  const diamond = { symbol: "diamond", size: 8, color: "#9aa3ae", line: { color: INK, width: 1 } };
  const keys = {
    band: ["10–90 % of the dies", { mode: "lines", line: { color: translucent(FAINT, 0.25), width: 10 } }],
    die: [escaped(dieLabel || ""), { mode: "markers", marker: diamond }],
    doubtful: [
      "undetermined, fixed<br>or flagged",
      { mode: "markers", marker: { ...openMarker(FAINT), size: 7 } },
    ],
    law: ["trend law", { mode: "lines", line: lawLine(true) }],
    misfit: ["law that does not fit", { mode: "lines", line: lawLine(false) }],
  };
  for (const [name, key] of Object.entries(keys)) if (used.includes(name)) fig.key(...key);
}

function trendFigure({ summary, die, alone, title }, panels) {
  const columns = Math.min(panels.length, panels.length > 4 && plotWidth() > 1150 ? 3 : 2);
  const rows = Math.ceil(panels.length / columns);
  const rowHeight =
    rows > 1 ? clamp((innerHeight - 250) / rows, 290, 400) : clamp(innerHeight - 280, 420, 620);
  const symbols = (key) => [...new Set(panels.map((panel) => marked(panel[key].symbol)))].join(", ");
  const dieLabel = die >= 0 && `die ${transistorName(summary.dies[die], summary.sites[die])}, with ± σ`;
  const dies = summary.grades.filter((grade) => grade !== GRADE.rejected).length;
  const subtitle = `${title}: ${alone ? dieLabel : `median of ${dies} ${summary.shape.parts.some(Boolean) ? "sites" : "dies"}`}`;
  const fig = figure(`${symbols("y")} against ${symbols("x")}`, subtitle, 56 + rows * rowHeight);
  const spare = rows * columns > panels.length; // then the legend takes the empty place
  const places = boxes(rows * columns, columns, fig.width - (spare ? 0 : 215), rowHeight);
  const used = panels.flatMap((panel, i) => drawTrend(fig, places[i], panel, alone));
  trendKeys(fig, panels, used, dieLabel);
  if (spare) fig.legend(places.at(-1).x - 10, places.at(-1).y);
  else fig.legend(fig.width - 210, 72);
  return fig;
}
