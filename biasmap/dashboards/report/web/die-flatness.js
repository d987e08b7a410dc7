// The papers' own check: each element solved in closed form at every frequency. It should be flat.

/** `direct` has pairs of a name and its values. A two-port's are stored at its `spot` frequency alone. */
function flatnessFigure(subtitle, family, row, direct, spot) {
  const columns = Math.min(
    Math.floor(plotWidth() / 290),
    spot ? 3 : direct.length > 8 ? 5 : direct.length > 6 ? 4 : 3,
  );
  const fig = figure(
    spot ? "The π-equivalent against frequency" : "Each element's direct value against frequency",
    subtitle,
    80 + Math.ceil(direct.length / columns) * 220,
  );
  const places = boxes(direct.length, columns, fig.width, 220, 80);
  const ghz = row.f().map((hz) => hz / 1e9);
  const look = {
    mode: "markers",
    many: true,
    marker: { color: CATALOGUE.colours[0], size: ghz.length > 110 ? 3 : 4 },
  };
  direct.forEach(([name, values], i) => {
    const p = family.parameters[name];
    const { value, sigma, state } = row.reading(name);
    const [y, stored] = [values.map((v) => v * p.factor), value * p.factor];
    // Closed forms blow up where an element hardly matters, so the axis follows the bulk of the values.
    const [low, high] = [quantile(y, 0.1), quantile(y, 0.9)];
    const near = (v) => Math.abs(v - (low + high) / 2) <= high - low;
    const yaxis = axis(
      axisTitle(p),
      extent([low, high, ...y.filter(near), trusted(state) || near(stored) ? stored : NaN]),
      false,
      0.3,
    );
    const panel = fig.panel(places[i], axis("frequency (GHz)", extent(ghz)), { ...yaxis, nticks: 6 });
    const hovertext = values.map((v, k) => `${number(ghz[k])} GHz<br>${quantity(v, p)}`);
    panel.add({ x: ghz, y, ...look, hovertext });
    if (!y.some(known)) panel.message("no closed form<br>at the stored values");
    if (spot) panel.upright(spot / 1e9, GUIDE_LINE);
    if (known(stored) && y.some(known))
      panel.level(stored, trusted(state) ? { color: INK } : { color: "#8a929d", dash: "dot" });
    panel.remark(trusted(state) ? measurement(value, sigma, p) : CATALOGUE.states[state].label);
  });
  fig.key(spot ? "measured" : "closed form", look);
  fig.key("stored value", { mode: "lines", line: { color: INK, width: 1.2 } });
  fig.legend(0, 50, { orientation: "h", itemclick: false, itemdoubleclick: false });
  return fig;
}

function flatnessCsv(row, direct) {
  return row
    .f()
    .map((frequency, i) =>
      Object.fromEntries([["frequency", frequency], ...direct.map(([name, values]) => [name, values[i]])]),
    );
}
