// Where does it vary? A wafer map of one parameter at one bias, beside its histogram.

/** Every site of the wafer with its reading at `point`. */
function mapCells({ entry, summary }, p, point, file) {
  const { x, y, cells } = entry.grid;
  const rejected = new Set(summary.rejectedOn);
  const absent = (die) =>
    p.law && summary.grades[die] !== GRADE.rejected ? NO_VALUE : rejected.has(die) ? REJECTED : UNMEASURED;
  const dies = summary.dies.map((position, die) => ({ position, die, state: absent(die), flags: "" }));
  file?.point.forEach((at, i) => {
    if (at !== point) return;
    Object.assign(dies[file.die[i]], {
      value: file.value[i],
      sigma: file.sigma[i],
      state: file.state[i],
      flags: file.flagTexts[file.flags[i]],
    });
  });
  const gaps = cells.flatMap((row, j) =>
    [...row].flatMap((cell, i) =>
      cell === "u" ? [{ position: [x[i], y[j]], state: UNMEASURED, flags: "" }] : [],
    ),
  );
  return [...dies, ...gaps].map((cell) => ({
    ...cell,
    x: x.indexOf(cell.position[0]),
    y: y.indexOf(cell.position[1]),
  }));
}

/** The limits on `p` at `point`, as the narrowest [min, max]. */
function limitsOn(summary, p, point) {
  const limits = summary.limits.filter((limit) => limit.parameter === p.name && limit.points.includes(point));
  return [
    Math.max(...limits.map((l) => l.min ?? -Infinity)),
    Math.min(...limits.map((l) => l.max ?? Infinity)),
  ];
}

function cellHover(cell, p) {
  const value = known(cell.value) && bracketed(measurement(cell.value, cell.sigma, p), cell.state);
  const state = cell.state !== MEASURED && CATALOGUE.states[cell.state].label;
  const flags =
    cell.flags &&
    `<span style="color:${FAINT}">${escaped(cell.flags).replace(/((?:\S+ ){2}\S+) /g, "$1<br>")}</span>`;
  return [`<b>die ${dieName(cell.position)}</b>`, value, state, cell.fails && "outside the limit", flags]
    .filter(Boolean)
    .join("<br>");
}

function mapFigure(chosen, p, point, cells, stats, limits) {
  const { entry, summary, want } = chosen;
  const { x, y } = entry.grid;
  const side = Math.min(0.52 * plotWidth() - 60, Math.max(420, innerHeight - 330));
  const pitch = Math.min(side / Math.max(x.length, y.length), 96);
  const tall = Math.max(pitch * y.length, 380);
  const fig = figure(
    marked(p.symbol) + (p.perDie ? `, ${p.description}` : ` at ${marked(summary.labels[point])}`),
    chosen.title,
    tall + 172,
  );
  const box = {
    x: 50 + (side - pitch * x.length) / 2,
    y: 72 + (tall - pitch * y.length) / 2,
    w: pitch * x.length,
    h: pitch * y.length,
  };
  const dieAxis = (title, lines, flip) => {
    const step =
      [1, 2, 5, 10, 20, 50, 100].find(
        (n) => n * pitch > 14 + 8 * Math.max(...lines.map((line) => String(line).length)),
      ) ?? 200;
    const tickvals = range(lines.length).filter((i) => (i - Math.max(0, lines.indexOf(0))) % step === 0);
    const span = [-0.5, lines.length - 0.5];
    return {
      title,
      range: flip ? span.reverse() : span,
      tickvals,
      ticktext: tickvals.map((i) => minus(String(lines[i]))),
      showgrid: false,
      showline: false,
      ticks: "",
      fixedrange: true,
    };
  };
  const panel = fig.panel(box, dieAxis("die x", x), dieAxis("die y", y, want.flip === "1"));

  let [low, high] = [stats.low * p.factor, stats.high * p.factor];
  if (!(high - low > 1e-6 * Math.abs(high)))
    [low, high] = [low - (0.01 * Math.abs(low) || 1), high + (0.01 * Math.abs(high) || 1)];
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
  const shaded = cells.map((cell) => ({
    ...cell,
    shade: (cell.value * p.factor - low) / (high - low),
    hover: cellHover(cell, p),
    target: cell.die == null ? null : cell.position.join(),
  }));
  const valued = shaded.filter((cell) => trusted(cell.state));
  const labelled = pitch >= 42;
  drawDies(panel, shaded, pitch - (pitch > 24 ? 2 : pitch > 6 ? 1 : 0), labelled ? 0.31 : 0);
  if (valued.length)
    panel.add({ x: [null], y: [null], mode: "markers", marker: { ...colours, color: [low], colorbar } });
  if (labelled) {
    const color = valued.map((cell) => (cell.shade > 0.62 ? INK : "#fff"));
    const text = valued.map((cell) => number(cell.value * p.factor));
    panel.add({
      ...asXy(valued.map((c) => [c.x, c.y])),
      mode: "text",
      text,
      textfont: { color, size: Math.min(14, pitch / 4.1) },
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
  const point = p.perDie ? -1 : chosen.point;
  const limits = limitsOn(summary, p, point);
  // Values come as float32, so the limits are rounded alike: a value on its limit passes.
  const outside = (cell) =>
    cell.state <= FIXED && (cell.value < Math.fround(limits[0]) || cell.value > Math.fround(limits[1]));
  const cells = mapCells(chosen, p, point, await load(entry, p.name)).map((cell) => ({
    ...cell,
    fails: outside(cell),
  }));
  const csv = () =>
    cells.map((cell) => ({
      ...csvNames(family, entry),
      die_x: cell.position[0],
      die_y: cell.position[1],
      ...csvBias(summary, point),
      ...csvReading(p.name, cell),
      unit: p.stored,
      state: CATALOGUE.states[cell.state].word,
      quality_flags: cell.flags,
    }));
  const fig = mapFigure(chosen, p, point, cells, statsAt(summary.stats[p.name], point), limits);
  const click = (die) =>
    go({ ...selecting(family, entry), view: "die", die, at: summary.keys[chosen.point], row: null });
  return {
    controls: [
      waferChoosers(chosen),
      chooser("Parameter", "p", parameterOptions(family, names), p.name),
      biasChooser(summary.keys, summary.labels, chosen.point, p),
      toggle("y downward", "flip", want.flip === "1"),
    ],
    cards: [
      plotCard(
        "map",
        fig,
        { name: chosen.name(p.name, "map"), csv, click },
        note(
          "Click a die to see its fit. Only trusted values have a colour, and outliers do not stretch its scale.",
        ),
      ),
    ],
  };
}
