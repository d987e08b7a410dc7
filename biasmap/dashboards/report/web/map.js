// Where does it vary? A wafer map of one parameter at one bias, beside its histogram.

/**
 * A rectangle {x, y, w, h}, in columns and rows, for each transistor with its reading at `point`, and for
 * each die that was not measured. Sites share their die, unless one `site` is chosen.
 */
function mapCells({ entry, summary }, p, point, file, { flip, site } = {}) {
  const { x, y, cells } = entry.grid;
  const [column, row] = [x, y].map((lines) => new Map(lines.map((line, i) => [line, i])));
  const { columns, rows, parts } = site ? { columns: 1, rows: 1 } : summary.shape;
  const rejected = new Set(summary.rejectedOn);
  const absent = (die) =>
    p.law && summary.grades[die] !== GRADE.rejected ? NO_VALUE : rejected.has(die) ? REJECTED : UNMEASURED;
  const [w, h] = [columns, rows].map((count) => (columns * rows > 1 ? 0.94 : 1) / count);
  const dies = summary.dies.map((position, die) => {
    const part = parts?.[die] ?? 0;
    return {
      position,
      site: summary.sites[die],
      die,
      x: column.get(position[0]) + w * ((part % columns) - (columns - 1) / 2),
      y: row.get(position[1]) + h * (Math.floor(part / columns) - (rows - 1) / 2) * (flip ? 1 : -1),
      w,
      h,
      state: absent(die),
      value: NaN,
      index: -1,
    };
  });
  for (const reading of file ? readingsAt(file, point) : []) Object.assign(dies[reading.die], reading);
  const gaps = cells.flatMap((letters, j) =>
    [...letters].flatMap((letter, i) =>
      letter === "u" ? [{ position: [x[i], y[j]], x: i, y: j, w: 1, h: 1, state: UNMEASURED }] : [],
    ),
  );
  return [...(site ? dies.filter((cell) => cell.site === site) : dies), ...gaps];
}

/** The cells with their σ and flags, and how they stand to the limits on this parameter. */
async function detailedCells(wafer, p, point, options) {
  const [file, more] = await Promise.all([p.name, `${p.name}-more`].map((name) => load(wafer.entry, name)));
  // Values come as float32, so the limits are rounded alike: a value on its limit passes.
  const [min, max] = limitsOn(wafer.summary, p, point).map(Math.fround);
  return mapCells(wafer, p, point, file, options).map((cell) => {
    const sigma = more.sigma[cell.index];
    const margin = cell.state <= FIXED ? Math.min(cell.value - min, max - cell.value) : NaN;
    const flags = more.flagTexts[more.flags[cell.index]] ?? "";
    return { ...cell, sigma, flags, fails: margin < 0, marginal: sigma > 0 && Math.abs(margin) <= 2 * sigma };
  });
}

/** The limits on `p` at `point`, as the narrowest [min, max]. */
function limitsOn(summary, p, point) {
  const limits = summary.limits.filter((limit) => limit.parameter === p.name && limit.points.includes(point));
  return [
    Math.max(...limits.map((l) => l.min ?? -Infinity)),
    Math.min(...limits.map((l) => l.max ?? Infinity)),
  ];
}

/** A function that gives a transistor's verdict on all limits, in the columns of bins.csv. */
function verdictsOf({ verdicts, marginal, limits }) {
  const [near, failing] = [new Set(marginal), limits.map((limit) => new Set(limit.failing))];
  return (die) =>
    die == null
      ? {}
      : {
          verdict: CATALOGUE.verdicts[verdicts?.[die]] ?? "not_judged",
          marginal: near.has(die),
          failed: limits.flatMap(({ name }, i) => (failing[i].has(die) ? [name] : [])).join(" "),
        };
}

function mapCsv({ family, entry, summary }, p, point, cells) {
  const verdict = verdictsOf(summary);
  return cells.map((cell) => ({
    ...csvNames(family, entry),
    ...csvDie(cell.position, cell.site),
    ...csvBias(summary, point),
    ...csvReading(p.name, cell),
    unit: p.stored,
    state: CATALOGUE.states[cell.state].word,
    quality_flags: cell.flags,
    ...verdict(cell.die),
  }));
}

function cellHover(cell, p, { verdict, marginal, failed }) {
  const value = known(cell.value) && bracketed(measurement(cell.value, cell.sigma, p), cell.state);
  const state = cell.state !== MEASURED && CATALOGUE.states[cell.state].label;
  const flags =
    cell.flags &&
    `<span style="color:${FAINT}">${escaped(cell.flags).replace(/((?:\S+ ){2}\S+) /g, "$1<br>")}</span>`;
  const judged =
    verdict &&
    `verdict: ${verdict.replace("_", " ")}${failed && ` on ${failed}`}${marginal ? ", marginal" : ""}`;
  const name = `<b>die ${escaped(transistorName(cell.position, cell.site))}</b>`;
  return [name, value, state, judged, flags].filter(Boolean).join("<br>");
}

function drawNotch(fig, box, side) {
  const [dx, dy] = NOTCH_SIDES[side];
  const [x, y] = [box.x + (box.w * (1 + dx)) / 2 - 8 * dx, box.y + (box.h * (1 + dy)) / 2 - 8 * dy];
  const text = { up: "▼", down: "▲", left: "▶\ufe0e", right: "◀\ufe0e" }[side];
  fig.write(text, x, y, {
    name: "notch",
    xanchor: "center",
    yanchor: "middle",
    hovertext: "notch",
    font: { size: 15 },
  });
}

function mapFigure(chosen, p, cells, { stats, limits, ends: [low, high], flip, site }) {
  const { entry, summary, point } = chosen;
  const [{ x, y }, { aspect, notch, names }] = [entry.grid, summary.shape];
  const side = Math.min(0.52 * plotWidth() - 60, Math.max(420, innerHeight - 330));
  const rim = notch ? 18 : 0;
  const widest = (cells[0].h < 1 ? 150 : 96) / Math.sqrt(Math.max(1, aspect));
  const pitch = Math.min((side - 2 * rim) / Math.max(x.length, y.length * aspect), widest);
  const unit = { x: pitch, y: pitch * aspect };
  const [w, h] = [unit.x * x.length + 2 * rim, unit.y * y.length + 2 * rim];
  const tall = Math.max(h, 380);
  const sites = site
    ? `, site ${site}`
    : names.length > 1
      ? `; sites in reading order: ${names.join(", ")}`
      : "";
  const spot = p.group === "At the spot frequency" ? `, ${spotText(summary)}` : "";
  const fig = figure(
    marked(p.symbol + placeText(summary, point, p)) + spot,
    chosen.title + sites,
    tall + 172,
  );
  const box = { x: 50 + (side - w) / 2, y: 72 + (tall - h) / 2, w, h };
  const dieAxis = (title, lines, pixels, reversed) => {
    const step =
      [1, 2, 5, 10, 20, 50, 100].find(
        (n) => n * pixels > 14 + 8 * Math.max(...lines.map((line) => String(line).length)),
      ) ?? 200;
    const tickvals = range(lines.length).filter((i) => (i - Math.max(0, lines.indexOf(0))) % step === 0);
    const span = [-0.5 - rim / pixels, lines.length - 0.5 + rim / pixels];
    return {
      title,
      range: reversed ? span.reverse() : span,
      tickvals,
      ticktext: tickvals.map((i) => minus(String(lines[i]))),
      showgrid: false,
      showline: false,
      ticks: "",
      fixedrange: true,
    };
  };
  const panel = fig.panel(box, dieAxis("die x", x, unit.x), dieAxis("die y", y, unit.y, flip));
  if (notch) drawNotch(fig, box, notch);

  const colours = { colorscale: COLOUR_SCALE, cmin: low, cmax: high };
  const colorbar = {
    x: (side + 62) / fig.width,
    y: 1 - 72 / fig.height,
    yanchor: "top",
    lenmode: "pixels",
    len: tall,
    ypad: 0,
    thickness: 14,
    outlinewidth: 0,
    title: { text: axisTitle(p), side: "right" },
  };
  const verdict = summary.verdicts ? verdictsOf(summary) : () => ({});
  const shaded = cells.map((cell) => ({
    ...cell,
    shade: (cell.value * p.factor - low) / (high - low),
    hover: cellHover(cell, p, verdict(cell.die)),
    target: cell.die == null ? null : [...cell.position, ...(cell.site ? [cell.site] : [])].join(),
  }));
  const valued = shaded.filter((cell) => trusted(cell.state));
  const room = { x: cells[0].w * unit.x, y: cells[0].h * unit.y };
  const labelled = room.x >= 42 && room.y >= 15;
  drawDies(panel, shaded, unit, labelled);
  if (valued.length)
    panel.add({ x: [null], y: [null], mode: "markers", marker: { ...colours, color: [low], colorbar } });
  if (labelled) {
    const color = valued.map((cell) => (cell.shade > 0.62 ? INK : "#fff"));
    const text = valued.map((cell) => number(cell.value * p.factor));
    panel.add({
      ...asXy(valued.map((c) => [c.x, c.y])),
      mode: "text",
      text,
      textfont: { color, size: Math.min(14, room.x / 4.1, room.y - 4) },
    });
  }
  drawKey(fig, cells, tall + 124, fig.width);
  drawHistogram(
    fig,
    { x: side + 230, y: 72, w: fig.width - side - 240, h: tall },
    cells,
    p,
    stats,
    limits,
    colours,
  );
  return fig;
}

async function mapView() {
  const chosen = await waferSelection();
  const { want, family, entry, summary } = chosen;
  if (!entry.rows) return nothingMeasured(chosen);
  const names = Object.keys(summary.stats);
  const p = pickParameter(family, want.p, names);
  const point = p.perDie ? summary.whole[chosen.point] : chosen.point;
  const { names: sites, y_down: downward } = summary.shape;
  const site = sites.length > 1 && sites.includes(want.only) ? want.only : null;
  const flip = want.flip ? want.flip === "1" : downward;
  const scale = scopeOf(chosen, "scale", "Colours span", "wafer");
  const [cells, others] = await Promise.all([
    detailedCells(chosen, p, point, { flip, site }),
    scale.scope === "wafer" ? [] : wafersAt(family, scale.entries, p, entry.shared[chosen.point]),
  ]);
  const stats = site ? statsOf(cells) : statsAt(summary.stats[p.name], point);
  const ends = colourEnds([stats, ...others.map((wafer) => wafer.stats)], p);
  const fig = mapFigure(chosen, p, cells, { stats, limits: limitsOn(summary, p, point), ends, flip, site });
  const click = (target) =>
    go({ ...selecting(family, entry), view: "die", ...dieKeys(target), at: summary.keys[chosen.point] });
  const siteOptions = [
    { value: "", text: "all" },
    ...sites.filter(Boolean).map((value) => ({ value, text: value })),
  ];
  return {
    controls: [
      waferChoosers(chosen),
      chooser("Parameter", "p", parameterOptions(family, names), p.name),
      biasChooser(summary, chosen.point, p),
      sites.length > 1 &&
        chooser("Site", "only", siteOptions, site ?? "", (only) => ({ only: only || null })),
      scale.list,
      toggle("y downward", "flip", flip),
    ],
    cards: [
      plotCard(
        "map",
        fig,
        { name: chosen.name(p.name, "map"), csv: () => mapCsv(chosen, p, point, cells), click },
        note(
          "Click a die to see its fit. Only trusted values have a colour, and outliers do not stretch its scale.",
        ),
      ),
    ],
  };
}
