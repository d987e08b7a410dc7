// How does it move with bias? Medians in bands across dies, one curve per value of the other bias.

const lawLine = (fits) => ({
  color: fits ? INK : "#8a929d",
  dash: fits ? "4px,3px" : "1.5px,3px",
  width: 1.3,
});
const translucent = (colour, opacity) =>
  `rgba(${[1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16))},${opacity})`;

/** For each curve of `y` against `x`, its points in SI units: the statistics, the chosen die, the law. */
function trendCurves({ summary }, y, x, rows) {
  const byPoint = new Map(rows?.filter((row) => row.shown).map((row) => [row.point, row]));
  const overlay = summary.overlays[y.name];
  const describe = (point) => {
    const row = byPoint.get(point);
    const own = row && { ...row.reading(y.name), x: row.reading(x.name).value };
    const law =
      overlay &&
      (rows
        ? row && { ...row.law(y.name), x: own.x }
        : { value: overlay.values[point], fits: overlay.fits, x: summary.bias[x.name][point] });
    return { point, x: summary.bias[x.name][point], stats: statsAt(summary.stats[y.name], point), own, law };
  };
  return summary.curves[x.name].map((curve) => ({ ...curve, points: curve.points.map(describe) }));
}

/** The outline of the band, broken where a point is not trusted. */
function band(points, x, y) {
  const runs = [[]];
  for (const p of points) p.stats.state === MEASURED ? runs.at(-1).push(p) : runs.push([]);
  const corners = runs
    .filter((run) => run.length)
    .flatMap((run) => [
      ...run.map((p) => [p.x, p.stats.p90]),
      ...run.reverse().map((p) => [p.x, p.stats.p10]),
      [NaN, NaN],
    ]);
  return { x: corners.map((c) => c[0] * x.factor), y: corners.map((c) => c[1] * y.factor) };
}

const errorBars = (readings, y, color) => ({
  array: readings.map((r) => (known(r?.sigma) ? r.sigma * y.factor : 0)),
  color,
  thickness: 1,
  width: 2.5,
});

/** Draw one curve. `used` collects which kinds of mark occur, for the legend. */
function drawCurve(panel, chosen, curve, y, x, used) {
  const { points, colour } = curve;
  const { summary, alone } = chosen;
  const scaled = (value) => (known(value) ? value * y.factor : NaN);
  const add = (trace) => trace.y.some(known) && panel.add({ legendgroup: curve.label, ...trace });
  const hover = (p, text) =>
    `${marked(summary.labels[p.point])}${summary.forced[p.point].includes(x.name) ? "" : `<br>${marked(x.symbol)} = ${quantity(p.x, x)}`}<br>${text}`;
  const xs = points.map((p) => p.x * x.factor);
  const customdata = points.map((p) => p.point);
  const settled = (p) => p.stats.state === MEASURED;
  const size = points.length > 25 ? 4.5 : 6;

  if (curve.joined && !alone)
    add({
      ...band(points, x, y),
      mode: "lines",
      fill: "toself",
      fillcolor: translucent(colour, 0.2),
      line: { width: 0 },
    });
  if (points.some((p) => known(p.stats.doubtful))) {
    used.add("doubt");
    add({
      x: xs,
      y: points.map((p) => scaled(p.stats.doubtful ?? p.stats.median)),
      mode: curve.joined ? "lines+markers" : "markers",
      line: { color: translucent(colour, 0.3), width: 1 },
      marker: {
        size: points.map((p) => (settled(p) ? 0 : size + 0.5)),
        opacity: 0.85,
        color: "#fff",
        line: { color: colour, width: 1.1 },
      },
      hovertext: points.map((p) =>
        hover(
          p,
          settled(p)
            ? quantity(p.stats.median, y)
            : `(${quantity(p.stats.doubtful, y)})<br>${CATALOGUE.states[p.stats.state].label}`,
        ),
      ),
      customdata,
    });
  }
  const told = (p) =>
    alone
      ? `<b>${measurement(p.own?.value, p.own?.sigma, y)}</b>`
      : `<b>${quantity(p.stats.median, y)}</b>, median of ${counted(p.stats.dies, "die")}`;
  add({
    name: "median",
    x: xs,
    y: points.map((p) => (settled(p) ? scaled(p.stats.median) : NaN)),
    mode: curve.joined ? "lines+markers" : "markers",
    line: { color: colour, width: 1.8 },
    marker: { size, color: colour },
    ...(alone && {
      error_y: errorBars(
        points.map((p) => p.own),
        y,
        colour,
      ),
    }),
    hovertext: points.map((p) => hover(p, told(p))),
    customdata,
  });
  const own = alone ? [] : points.filter((p) => known(p.own?.value));
  if (own.some((p) => !trusted(p.own.state))) used.add("doubt");
  add({
    name: "die",
    x: own.map((p) => p.own.x * x.factor),
    y: own.map((p) => scaled(p.own.value)),
    mode: "markers",
    zorder: 1,
    marker: {
      symbol: "diamond",
      size: 8,
      color: own.map((p) => (trusted(p.own.state) ? colour : "#fff")),
      line: { color: own.map((p) => (trusted(p.own.state) ? INK : colour)), width: 1 },
    },
    error_y: errorBars(
      own.map((p) => (trusted(p.own.state) ? p.own : null)),
      y,
      INK,
    ),
    hovertext: own.map((p) =>
      hover(
        p,
        `this die: <b>${bracketed(measurement(p.own.value, p.own.sigma, y), p.own.state)}</b><br>${CATALOGUE.states[p.own.state].label}`,
      ),
    ),
    customdata: own.map((p) => p.point),
  });
  const law = points.find((p) => known(p.law?.value))?.law;
  if (law && curve.joined) {
    used.add(law.fits ? "law" : "misfit");
    add({
      name: "law",
      x: points.map((p) => (p.law?.x ?? NaN) * x.factor),
      y: points.map((p) => scaled(p.law?.value)),
      mode: "lines",
      line: lawLine(law.fits),
    });
  }
}

function drawTrend(fig, box, chosen, { y, x, logX, logY, curves }, used) {
  const visible = curves.map((curve) => ({ ...curve, points: curve.points.filter((p) => !logX || p.x > 0) }));
  const points = visible.flatMap((curve) => curve.points);
  const scaled = (values) => values.filter(known).map((value) => value * y.factor);
  const sure = scaled(
    points.flatMap((p) => [
      ...(p.stats.state === MEASURED ? [p.stats.p10, p.stats.p90] : []),
      p.own && trusted(p.own.state) ? p.own.value : NaN,
    ]),
  );
  const doubtful = scaled(
    points.flatMap((p) => [
      p.stats.doubtful,
      p.own && !chosen.alone && !trusted(p.own.state) ? p.own.value : NaN,
    ]),
  );
  const xs = points
    .flatMap((p) => [p.x, p.own?.x])
    .filter(known)
    .map((value) => value * x.factor);
  // A constant should look constant, so the axis spans at least 5 % of it.
  const yaxis = axis(axisTitle(y), trustedExtent(sure, doubtful, logY), logY, 0.05);
  const panel = fig.panel(box, axis(axisTitle(x), extent(xs, logX), logX), yaxis);
  for (const curve of visible) drawCurve(panel, chosen, curve, y, x, used);
  const [low, high] = yaxis.range.map((end) => (logY ? 10 ** end : end));
  const beyond = doubtful.filter((value) => value < low || value > high).length;
  if (beyond) panel.remark(`${beyond} untrusted off scale`);
  else if (!sure.length && doubtful.length) panel.remark("no trusted value");
  if (!sure.length && !doubtful.length) panel.message("No value at these biases");
}

function trendFigure(chosen, panels) {
  const { summary, die, alone } = chosen;
  const columns = Math.min(panels.length, panels.length > 4 && plotWidth() > 1150 ? 3 : 2);
  const rows = Math.ceil(panels.length / columns);
  const rowHeight = Math.min(
    rows > 1 ? 400 : 600,
    Math.max(rows > 1 ? 290 : 420, (innerHeight - 250) / rows),
  );
  const title = `${panels.map(({ y }) => marked(y.symbol)).join(", ")} against ${[...new Set(panels.map(({ x }) => marked(x.symbol)))].join(" and ")}`;
  const dies = summary.grades.filter((grade) => grade !== GRADE.rejected).length;
  const fig = figure(
    title,
    `${chosen.title}: ${alone ? `die ${dieName(summary.dies[die])}, with ± σ` : `median of ${dies} dies`}`,
    56 + rows * rowHeight,
  );
  const spare = rows * columns > panels.length;
  const places = boxes(rows * columns, columns, fig.width - (spare ? 0 : 215), rowHeight);
  const used = new Set();
  panels.forEach((panel, i) => drawTrend(fig, places[i], chosen, panel, used));

  const curves = new Map(panels.flatMap((panel) => panel.curves).map((curve) => [curve.label, curve]));
  for (const { label, colour, joined } of curves.values()) {
    fig.key(marked(label), {
      legendgroup: label,
      mode: joined ? "lines+markers" : "markers",
      line: { color: colour },
      marker: { color: colour },
    });
  }
  if (!alone)
    fig.key("10–90 % of the dies", { mode: "lines", line: { color: translucent(FAINT, 0.25), width: 10 } });
  if (!alone && die >= 0)
    fig.key(`die ${dieName(summary.dies[die])}, with ± σ`, {
      mode: "markers",
      marker: { symbol: "diamond", size: 8, color: "#9aa3ae", line: { color: INK, width: 1 } },
    });
  if (used.has("doubt"))
    fig.key("undetermined, fixed<br>or flagged", {
      mode: "markers",
      marker: { size: 7, color: "#fff", line: { color: FAINT, width: 1.1 } },
    });
  if (used.has("law")) fig.key("trend law", { mode: "lines", line: lawLine(true) });
  if (used.has("misfit")) fig.key("law that does not fit", { mode: "lines", line: lawLine(false) });
  spare ? fig.legend(places.at(-1).x - 10, places.at(-1).y) : fig.legend(fig.width - 210, 72);
  return fig;
}

function trendCsv({ family, entry, summary, die }, panels) {
  const row = (y, x, p) => ({
    ...csvNames(family, entry),
    parameter: y.name,
    unit: y.stored,
    ...csvBias(summary, p.point),
    [x.name]: p.x,
    ...csvStats(p.stats),
    ...(die >= 0 && {
      die_x: summary.dies[die][0],
      die_y: summary.dies[die][1],
      [`die_${x.name}`]: p.own?.x,
      ...csvReading("die_value", p.own ?? { state: UNMEASURED }),
    }),
    law: p.law?.fits ? p.law.value : null,
  });
  return panels.flatMap(({ y, x, curves }) =>
    [...new Map(curves.flatMap((curve) => curve.points).map((p) => [p.point, p])).values()].map((p) =>
      row(y, x, p),
    ),
  );
}

async function trendView() {
  const chosen = await waferSelection();
  const { want, family, entry, summary } = chosen;
  if (!entry.rows) return nothingMeasured(chosen);
  const xs = Object.keys(summary.curves);
  if (!xs.length)
    return {
      controls: waferChoosers(chosen),
      cards: [
        banner(
          `${chosen.title}: no file gave its bias, so there is no trend. The recipe's names or a manifest can supply it.`,
        ),
      ],
    };
  const measured = range(summary.dies.length).filter((die) => summary.grades[die] !== GRADE.rejected);
  chosen.alone = measured.length === 1;
  if (chosen.alone) chosen.die = measured[0];
  const die = await loadDie(entry, summary, chosen.die);

  const ys = Object.keys(summary.stats).filter((name) => !family.parameters[name].law);
  const single = ys.includes(want.y);
  // Without an emitter area there is no current density, and the current stands in for it.
  const usable = (x) => [want.x, x, x === "jc" && "ic", ...xs].find((name) => xs.includes(name));
  const classicX = family.plots[0][1];
  const ofLaws = Object.entries(summary.overlays)
    .filter(([, { law }]) => CATALOGUE.laws[law]?.x === classicX)
    .map(([y]) => [y, classicX]);
  const classic = [...new Map([...family.plots, ...ofLaws])].filter(([y]) => ys.includes(y));
  const log = (key, otherwise) => (want[key] ? want[key] === "1" : otherwise);
  const panels = (single || !classic.length ? [[single ? want.y : ys[0], classicX]] : classic).map(
    ([yName, xName]) => {
      const [y, x] = [family.parameters[yName], family.parameters[usable(xName)]];
      return {
        y,
        x,
        logX: log("logx", x.logX),
        logY: log("logy", y.logY),
        curves: trendCurves(chosen, y, x, die?.rows),
      };
    },
  );

  const click = (point) =>
    go({
      ...selecting(family, entry),
      view: chosen.die >= 0 ? "die" : "map",
      at: summary.keys[point],
      row: null,
    });
  const name = chosen.name(single ? want.y : "trends", panels[0].x.name);
  const hint = note(
    `Click a point for ${chosen.die >= 0 ? "the die's fit" : "the wafer map"} at that bias, or a legend entry to hide its curve. Drag to zoom; double-click to go back.`,
  );
  return {
    controls: [
      waferChoosers(chosen),
      chooser(
        "Parameter",
        "y",
        [{ value: "", text: `Classic ${family.label} plots` }, ...parameterOptions(family, ys)],
        single ? want.y : "",
        (y) => ({ y: y || null, logy: null }),
      ),
      chooser(
        "Against",
        "x",
        parameterOptions(family, xs).map((option) => ({ ...option, group: null })),
        panels[0].x.name,
        (x) => ({ x, logx: null }),
      ),
      !chosen.alone && dieChooser(summary, chosen.die, "none"),
      toggle("log x", "logx", panels[0].logX),
      toggle(
        "log y",
        "logy",
        panels.every((panel) => panel.logY),
      ),
    ],
    cards: [
      chosen.die >= 0 && !die && banner(`The die ${dieName(summary.dies[chosen.die])} has no results.`),
      plotCard(
        "trend",
        trendFigure(chosen, panels),
        { name, csv: () => trendCsv(chosen, panels), click },
        hint,
      ),
      lawsCard(chosen, die),
    ],
  };
}
