// Is the process in control? Each wafer's median between limits from the data, and Cpk against the recipe's.

const twoDecimals = (index) => (known(index) ? minus(index.toFixed(2)) : "–");

function controlHover({ entry, stats, rule }, p) {
  const name = `<b>${escaped(`lot ${entry.lot}, wafer ${entry.wafer}`)}</b>`;
  return [name, `median ${quantity(stats.median, p)} of ${counted(stats.dies, "die")}`, rule]
    .filter(Boolean)
    .join("<br>");
}

function controlFigure({ family, p, heading }, wafers, { centre, sigma }) {
  const fig = figure(
    `Control chart of ${heading}`,
    `${family.device} (${family.label}), ${counted(wafers.length, "wafer")}`,
    440,
  );
  const box = { x: 70, y: 70, w: fig.width - 300, h: fig.height - 140 };
  const scaled = (value) => inUnit(value, p);
  const drawn = wafers.filter(({ median }) => known(median));
  const [low, high] = extent(
    [...drawn.map(({ median }) => median), centre - 3 * sigma, centre + 3 * sigma].map(scaled),
  );
  const near = (y) => Math.abs(y - (low + high) / 2) < 2 * (high - low);
  const limits = wafers.flatMap(({ x, limits: own }) =>
    own
      .map(scaled)
      .filter(near)
      .map((y) => ({ x, y })),
  );
  const panel = fig.panel(
    box,
    waferAxis(wafers, box.w),
    axis(axisTitle(p), extent([low, high, ...limits.map(({ y }) => y)]), false, 0.01),
  );
  const across = [-0.7, wafers.at(-1).x + 0.7];
  const zone = { mode: "none", fill: "toself", fillcolor: translucent(CATALOGUE.colours[0], 0.07) };
  for (const reach of known(sigma) ? [1, 2, 3] : []) {
    const y = [-1, -1, 1, 1].map((side) => scaled(centre + side * reach * sigma));
    panel.add({ name: `zone${reach}`, x: [...across, ...across.toReversed()], y, ...zone });
  }
  if (known(sigma)) panel.level(scaled(centre), { color: INK, width: 1 });
  panel.add({
    mode: "lines",
    x: limits.flatMap(({ x }) => [x - 0.5, x + 0.5, NaN]),
    y: limits.flatMap(({ y }) => [y, y, NaN]),
    line: LIMIT_LINE,
  });
  const dots = (name, some, look) =>
    panel.add({
      name,
      x: some.map(({ x }) => x),
      y: some.map(({ median }) => scaled(median)),
      hovertext: some.map((wafer) => controlHover(wafer, p)),
      customdata: some.map((wafer) => wafers.indexOf(wafer)),
      ...look,
    });
  const usual = {
    mode: "lines+markers",
    marker: { size: 7 },
    line: { color: CATALOGUE.colours[0], width: 1.6 },
  };
  const alarmed = { mode: "markers", marker: { size: 12, symbol: "diamond", color: ALARM } };
  dots("median", drawn, usual);
  dots(
    "out",
    drawn.filter(({ rule }) => rule),
    alarmed,
  );
  if (!drawn.length) panel.message("No wafer has a trusted median here");
  lotNames(fig, box, wafers);

  fig.key("median of the dies", usual);
  if (known(sigma))
    fig.key("control limits, ± 3σ", {
      mode: "lines",
      line: { color: translucent(CATALOGUE.colours[0], 0.15), width: 12 },
    });
  if (drawn.some(({ rule }) => rule)) fig.key("out of control", alarmed);
  if (limits.length) fig.key("recipe's limit", { mode: "lines", line: LIMIT_LINE });
  fig.legend(box.x + box.w + 14, box.y, { itemclick: false, itemdoubleclick: false });
  return fig;
}

function lotNames(fig, box, wafers) {
  const firsts = wafers.filter(({ entry }, i) => entry.lot !== wafers[i - 1]?.entry.lot);
  const crowded = sum(firsts.map(({ entry }) => 8 * entry.lot.length + 20)) > box.w;
  for (const { entry, x } of crowded ? [] : firsts)
    fig.write(escaped(entry.lot), box.x + ((x + 0.2) / (wafers.at(-1).x + 1.4)) * box.w, box.y, {
      yanchor: "bottom",
      font: { color: FAINT },
    });
}

function controlText(p, wafers, { centre, sigma }) {
  const { FEWEST_WAFERS, SETTLED_WAFERS } = CATALOGUE.control;
  const count = wafers.filter(({ median }) => known(median)).length;
  if (!known(sigma))
    return `Control limits need ${FEWEST_WAFERS} wafers with a trusted median, and there ${count === 1 ? "is" : "are"} ${count}.`;
  const provisional = count < SETTLED_WAFERS ? `, provisional from ${count} wafers` : "";
  return `Control limits ${quantity(centre, p)} ± ${quantity(3 * sigma, p, 3)}${provisional}. Click a wafer for its map.`;
}

function capabilityCard({ family, p }, wafers, csv) {
  const settledWafers = wafers.filter(({ median }) => known(median));
  const limits = wafers.findLast((wafer) => wafer.limits.some(known))?.limits;
  const [within, overall] = pooled(settledWafers.map(({ stats }) => stats)).map(
    (all) => limits && cpk(all, limits),
  );
  const [min, max] = (limits ?? []).map((limit) => (known(limit) ? limit : null));
  const summary = limits
    ? `Cpk ${twoDecimals(within)} within wafers, Ppk ${twoDecimals(overall)} over all, against ${limitText({ min, max }, p)}`
    : "the recipe sets no limit here, so there is no Cpk";
  const rows = wafers.map(({ entry, stats, median, index, rule }) => [
    entry.lot,
    link({ ...selecting(family, entry), view: "map", p: p.name }, entry.wafer),
    ...(known(median)
      ? [String(stats.dies), quantity(median, p), quantity(stats.mean, p), quantity(stats.sd, p, 2)]
      : ["", el("span", { class: "doubt" }, CATALOGUE.states[stats?.state ?? UNMEASURED].label), "", ""]),
    el("span", { class: index < 1 ? "bad" : index < 1.33 && "warn" }, twoDecimals(index)),
    el("span", { class: "bad" }, rule),
  ]);
  const columns = [
    left("Lot"),
    left("Wafer"),
    "Trusted dies",
    "Median",
    "Mean",
    "Std. dev.",
    "Cpk",
    left("Out of control"),
  ];
  const heading = el("h2", {}, "Capability", el("small", {}, summary));
  return card(
    "capability",
    { name: `${family.device}_${p.name}_cpk`, csv },
    heading,
    table(columns, rows, { class: "compact" }),
  );
}

async function controlView() {
  const chosen = familySelection();
  const { family, shared, p } = chosen;
  if (!p) return nothingMeasured(await waferSelection());
  const found = await wafersAt(family, family.entries, p, shared);
  const medians = found.map(({ stats }) => (stats?.state === MEASURED ? stats.median : NaN));
  const chart = controlChart(medians);
  const wafers = found.map((wafer, x) => {
    const [limits, median] = [limitsOn(wafer.summary, p, wafer.point), medians[x]];
    return {
      ...wafer,
      x,
      limits,
      median,
      rule: chart.broken[x],
      index: known(median) ? cpk(wafer.stats, limits) : NaN,
    };
  });
  const csv = () =>
    wafers.map(({ entry, stats, median, limits, index, rule }) => ({
      ...csvNames(family, entry),
      parameter: p.name,
      at: family.keys[shared],
      median,
      ...Object.fromEntries(["dies", "mean", "sd"].map((name) => [name, known(median) ? stats[name] : null])),
      min: limits[0],
      max: limits[1],
      cpk: index,
      centre: chart.centre,
      lcl: chart.centre - 3 * chart.sigma,
      ucl: chart.centre + 3 * chart.sigma,
      out_of_control: rule,
      unit: p.stored,
    }));
  const click = (i) => go({ ...selecting(family, wafers[i].entry), view: "map", p: p.name });
  const saved = { name: `${family.device}_${p.name}_control`, csv, click };
  return {
    controls: [deviceChooser(chosen), chosen.lists],
    cards: [
      plotCard("control", controlFigure(chosen, wafers, chart), saved, note(controlText(p, wafers, chart))),
      capabilityCard(chosen, wafers, csv),
    ],
  };
}
