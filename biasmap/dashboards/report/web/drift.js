// Is the process drifting? One parameter's distribution on every wafer, lot by lot.

/** An axis `pixels` wide that names wafers {entry, x}. */
function waferAxis(wafers, pixels) {
  const longest = Math.max(...wafers.map(({ entry }) => entry.wafer.length));
  const ticks = wafers.filter((_, i) => i % Math.ceil(((7 * longest + 6) * wafers.length) / pixels) === 0);
  return {
    title: "wafer",
    range: [-0.7, wafers.at(-1).x + 0.7],
    tickvals: ticks.map((w) => w.x),
    ticktext: ticks.map((w) => escaped(w.entry.wafer)),
    showgrid: false,
    fixedrange: true,
  };
}

function driftFigure({ family, p, heading }, wafers) {
  const lots = [...new Set(wafers.map(({ entry }) => entry.lot))];
  const subtitle = `${family.device} (${family.label}): ${counted(wafers.length, "wafer")} of ${counted(lots.length, "lot")}`;
  const fig = figure(heading, subtitle, Math.min(660, Math.max(460, innerHeight - 230)));
  const scaled = (value) => inUnit(value, p);
  const settled = wafers.filter(({ stats }) => stats?.state === MEASURED);
  const doubtful = wafers.filter(({ stats }) => known(stats?.doubtful));
  const [low, high] = trustedExtent(
    settled.flatMap(({ stats }) => [scaled(stats.low), scaled(stats.high)]),
    doubtful.map(({ stats }) => scaled(stats.doubtful)),
  );
  const near = (value) =>
    Math.abs(value - (low + high) / 2) <= 1.5 * Math.max(high - low, 0.05 * Math.abs(high));
  const limits = wafers.flatMap(({ x, limits }) =>
    limits
      .map(scaled)
      .filter(near)
      .map((y) => ({ x, y })),
  );
  const outliers = settled.flatMap(({ x, stats }) =>
    [stats.min < stats.low && stats.min, stats.max > stats.high && stats.max]
      .filter(known)
      .map((value) => ({ x, y: scaled(value) })),
  );
  const yaxis = axis(
    axisTitle(p),
    extent([low, high, ...[...limits, ...outliers].map(({ y }) => y).filter(near)]),
    false,
    0.02,
  );

  const box = { x: 70, y: 78, w: Math.min(fig.width - 290, 460 + 150 * wafers.length), h: fig.height - 150 };
  const xaxis = waferAxis(wafers, box.w);
  const panel = fig.panel(box, xaxis, yaxis);
  const hover = ({ entry, stats }) =>
    `<b>${escaped(`lot ${entry.lot}, wafer ${entry.wafer}`)}</b><br>` +
    (stats.state === MEASURED
      ? `median ${quantity(stats.median, p)} of ${counted(stats.dies, "die")}<br>${number(scaled(stats.min))} to ${quantity(stats.max, p)}`
      : `(${quantity(stats.doubtful, p)})<br>${CATALOGUE.states[stats.state].label}`);
  const dots = (some, key, marker) =>
    panel.add({
      name: key,
      mode: "markers",
      x: some.map((w) => w.x),
      y: some.map((w) => scaled(w.stats[key])),
      marker,
      hovertext: some.map(hover),
      customdata: some.map((w) => wafers.indexOf(w)),
    });

  lots.forEach((lot, i) => {
    const color = CATALOGUE.colours[i % CATALOGUE.colours.length];
    const [all, some] = [wafers, settled].map((list) => list.filter(({ entry }) => entry.lot === lot));
    const of = (key) => some.map(({ stats }) => scaled(stats[key]));
    const [from, to] = [all[0].x - 0.45, all.at(-1).x + 0.45];
    const median = quantile(of("median"), 0.5);
    if (some.length) {
      const quartiles = {
        q1: of("p25"),
        median: of("median"),
        q3: of("p75"),
        lowerfence: of("low"),
        upperfence: of("high"),
      };
      panel.add({
        type: "box",
        x: some.map((w) => w.x),
        ...quartiles,
        width: 0.5,
        line: { color, width: 1.4 },
        fillcolor: translucent(color, 0.18),
      });
      panel.add({
        mode: "lines",
        x: [from, to],
        y: [median, median],
        line: { color, width: 1.2, dash: "dot" },
      });
      dots(some, "median", { size: 7, color });
    }
    const room = ((to - from) / (xaxis.range[1] + 0.7)) * box.w;
    const text =
      escaped(lot) + (known(median) && room > 8 * lot.length + 80 ? `: ${withUnit(number(median), p)}` : "");
    const centre = box.x + (((from + to) / 2 + 0.7) / (xaxis.range[1] + 0.7)) * box.w;
    fig.write(text, centre, box.y, {
      xanchor: "center",
      yanchor: "bottom",
      font: { color },
      textangle: room < 6 * lot.length ? -25 : 0,
    });
  });
  const open = { size: 8, color: "#fff", line: { color: FAINT, width: 1.2 } };
  const pink = {
    symbol: "diamond",
    size: 8,
    color: CATALOGUE.states[OUTLIER].ink,
    line: { color: INK, width: 0.7 },
  };
  dots(doubtful, "doubtful", open);
  panel.add({ mode: "markers", x: outliers.map((o) => o.x), y: outliers.map((o) => o.y), marker: pink });
  panel.add({
    mode: "lines",
    x: limits.flatMap(({ x }) => [x - 0.5, x + 0.5, NaN]),
    y: limits.flatMap(({ y }) => [y, y, NaN]),
    line: LIMIT_LINE,
  });
  if (!settled.length && !doubtful.length) panel.message("No wafer has a value here");

  fig.key("median of the dies", { mode: "markers", marker: { size: 7, color: FAINT } });
  if (settled.some(({ stats }) => stats.dies > 1))
    fig.key("quartiles, and range<br>without outliers", {
      mode: "lines",
      line: { color: translucent(FAINT, 0.3), width: 10 },
    });
  fig.key("median of a lot's wafers", { mode: "lines", line: { color: FAINT, width: 1.2, dash: "dot" } });
  if (outliers.some(({ y }) => near(y))) fig.key("farthest outlier", { mode: "markers", marker: pink });
  if (doubtful.length) fig.key("undetermined, fixed<br>or flagged", { mode: "markers", marker: open });
  if (limits.length) fig.key("limit", { mode: "lines", line: LIMIT_LINE });
  const beyond = outliers.filter(({ y }) => !near(y)).length;
  if (beyond)
    fig.key(`${counted(beyond, "outlier")} off scale`, {
      mode: "markers",
      marker: { ...pink, opacity: 0.35 },
    });
  fig.legend(box.x + box.w + 14, box.y, { itemclick: false, itemdoubleclick: false });
  return fig;
}

async function driftView() {
  const chosen = familySelection();
  const { family, shared, p } = chosen;
  if (!p) return nothingMeasured(await waferSelection());
  let x = -1;
  const wafers = (await wafersAt(family, family.entries, p, shared)).map((wafer, i) => {
    x += i && wafer.entry.lot !== family.entries[i - 1].lot ? 1.6 : 1;
    return { ...wafer, x, limits: limitsOn(wafer.summary, p, wafer.point) };
  });
  const csv = () =>
    wafers.map(({ entry, summary, point, stats }) => ({
      ...csvNames(family, entry),
      parameter: p.name,
      unit: p.stored,
      ...csvBias(summary, point),
      ...csvStats(stats ?? { state: UNMEASURED, dies: 0 }),
    }));
  const click = (i) => go({ ...selecting(family, wafers[i].entry), view: "map", p: p.name });
  const hint = note(
    wafers.length > 1
      ? "Click a wafer's median for its map."
      : "This report has one wafer of this device. Others will stand beside it once they are in the store.",
  );
  return {
    controls: [deviceChooser(chosen), chosen.lists],
    cards: [
      plotCard(
        "drift",
        driftFigure(chosen, wafers),
        { name: `${family.device}_${p.name}_drift`, csv, click },
        hint,
      ),
    ],
  };
}
