// The histogram beside a wafer map, in the map's colours.

/** A bin width of 1, 2, 2.5 or 5 times a power of ten. */
function roundStep(rough) {
  const decade = 10 ** Math.floor(Math.log10(rough));
  return decade * [1, 2, 2.5, 5, 10].find((step) => step * decade >= 0.85 * rough);
}

function drawHistogram(fig, area, cells, p, stats, limits, colours) {
  const noun = cells[0].h < 1 ? "site" : "die";
  const box = { ...area, y: area.y + 58, h: area.h - 58 };
  const valuesIn = (test) => cells.filter((cell) => test(cell.state)).map((cell) => cell.value * p.factor);
  const values = valuesIn((state) => state <= CAUTION);
  if (!values.length) {
    const reason = known(stats.doubtful)
      ? `<br>The median of the others is (${quantity(stats.doubtful, p)}).`
      : "";
    fig
      .panel(box, axis(axisTitle(p), []), axis(`${noun}s`, []))
      .message(`No die has a trusted value here.${reason}`);
    return;
  }
  const step = roundStep(
    (colours.cmax - colours.cmin) / Math.min(30, Math.max(5, Math.sqrt(2 * values.length))),
  );
  const [first, last] = [colours.cmin, colours.cmax].map((value) => Math.floor(value / step));
  const counts = new Array(last - first + 1).fill(0);
  for (const value of values) counts[Math.min(last, Math.max(first, Math.floor(value / step))) - first]++;
  const middles = counts.map((_, i) => (first + i + 0.5) * step);

  // Limits and outliers within reach stand where they belong. Farther outliers gather at the axis's ends.
  const span = (last - first + 1) * step;
  const near = (value) => value > first * step - span && value < (last + 1) * step + span;
  const outliers = valuesIn((state) => state === OUTLIER);
  const bounds = limits.map((limit) => limit * p.factor);
  const [low, high] = extent([
    first * step,
    (last + 1) * step,
    ...bounds.filter(near),
    ...outliers.filter(near),
  ]);
  const ends = [low - 0.06 * span, high + 0.06 * span];
  const places = outliers.map((value) => (near(value) ? value : ends[+(value > high)]));
  const most = Math.max(...counts);
  const panel = fig.panel(
    box,
    { ...axis(axisTitle(p), extent([low, high, ...places])), showgrid: false },
    { title: `${noun}s`, range: [0, 1.08 * most], dtick: Math.max(1, Math.round(roundStep(most / 5))) },
  );
  const hovertext = counts.map(
    (n, i) =>
      `${withUnit(`${short((first + i) * step)} to ${short((first + i + 1) * step)}`, p)}<br>${counted(n, noun)}`,
  );
  panel.add({
    type: "bar",
    x: middles,
    y: counts,
    width: 0.94 * step,
    marker: {
      color: middles.map((value) => rampColour((value - colours.cmin) / (colours.cmax - colours.cmin))),
    },
    hovertext,
  });
  if (outliers.length) {
    const symbol = outliers.map((value) =>
      near(value) ? "diamond" : value > high ? "triangle-right" : "triangle-left",
    );
    const marker = {
      symbol,
      size: 10,
      color: CATALOGUE.states[OUTLIER].ink,
      line: { color: INK, width: 0.7 },
    };
    panel.add({
      mode: "markers",
      x: places,
      y: places.map(() => 0.03 * most),
      marker,
      hovertext: outliers.map((value) => `outlier: ${withUnit(number(value), p)}`),
    });
    const beyond = outliers.filter((value) => !near(value)).length;
    if (beyond) panel.remark(`${counted(beyond, "outlier")} beyond the axis`);
  }
  for (const bound of bounds.filter(near)) panel.upright(bound, LIMIT_LINE);

  const sigma = robustSigma(stats);
  const [min, max] = limits.map((limit) => (known(limit) ? limit : null));
  const lines = [
    `<b>${stats.dies > 1 ? "median " : ""}${quantity(stats.median, p)}</b>` +
      (known(sigma)
        ? `,  robust σ ${quantity(sigma, p, 2)} (${percent(sigma / Math.abs(stats.median))})`
        : ""),
    counted(stats.dies, noun) +
      (stats.dies > 1 ? `, from ${number(stats.min * p.factor)} to ${quantity(stats.max, p)}` : "") +
      (stats.state === MEASURED ? "" : "; most dies are not trusted"),
    (min ?? max) != null ? `<span style="color:${ALARM}">limit ${limitText({ min, max }, p)}</span>` : "",
  ];
  fig.write(lines.join("<br>"), area.x, area.y - 6);
}
