// The marks of one curve of a trend. Each function returns a plotly trace; `y` and `x` are parameters.

const settled = (point) => point.stats.state === MEASURED;
const markerSize = (curve) => (curve.points.length > 25 ? 4.5 : 6);
const openMarker = (color) => ({ color: "#fff", line: { color, width: 1.1 } });

function lawLine(fits) {
  return { color: fits ? INK : "#8a929d", dash: fits ? "4px,3px" : "1.5px,3px", width: 1.3 };
}

function errorBars(readings, y, color, width) {
  const array = readings.map((r) => (r && trusted(r.state) && known(r.sigma) ? r.sigma * y.factor : 0));
  return { array, color, width, thickness: 1, visible: array.some(Boolean) };
}

/** Where the curve's points are, and what pointing at them tells. */
function along({ points, joined }, x, tell) {
  const bias = (p) => marked(p.label) + (p.xForced ? "" : `<br>${marked(x.symbol)} = ${quantity(p.x, x)}`);
  return {
    mode: joined ? "lines+markers" : "markers",
    x: points.map((p) => p.x * x.factor),
    hovertext: points.map((p) => `${p.who ?? ""}${bias(p)}<br>${tell(p)}`),
    customdata: points.map((p) => p.point),
  };
}

/** The band across dies, broken where a point is not trusted. */
function bandTrace({ points, colour }, y, x) {
  const runs = [[]];
  for (const p of points) settled(p) ? runs.at(-1).push(p) : runs.push([]);
  const outline = (run) => [
    ...run.map((p) => [p.x, p.stats.p90]),
    ...run.reverse().map((p) => [p.x, p.stats.p10]),
    [],
  ];
  const corners = runs.filter((run) => run.length).flatMap(outline);
  return {
    name: "band",
    x: corners.map((c) => inUnit(c[0], x)),
    y: corners.map((c) => inUnit(c[1], y)),
    mode: "lines",
    fill: "toself",
    fillcolor: translucent(colour, 0.2),
    line: { width: 0 },
  };
}

/** Open markers for the medians that are in doubt, on a faint line through all. */
function doubtTrace(curve, y, x) {
  const { points, colour } = curve;
  const inDoubt = points.some((p) => known(p.stats.doubtful));
  const doubted = ({ doubtful, state }) => `(${quantity(doubtful, y)})<br>${CATALOGUE.states[state].label}`;
  return {
    ...along(curve, x, (p) => (settled(p) ? quantity(p.stats.median, y) : doubted(p.stats))),
    name: "doubtful",
    y: inDoubt ? points.map((p) => inUnit(p.stats.doubtful ?? p.stats.median, y)) : [],
    line: { color: translucent(colour, 0.3), width: 1 },
    marker: {
      ...openMarker(colour),
      size: points.map((p) => (settled(p) ? 0 : markerSize(curve) + 0.5)),
      opacity: 0.85,
    },
  };
}

/** The trusted medians. Those of a lone die are its values, and carry its error bars. */
function medianTrace(curve, y, x, alone) {
  const { points, colour } = curve;
  const ofDie = (p) => `<b>${measurement(p.own?.value, p.own?.sigma, y)}</b>`;
  const ofDies = ({ stats }) =>
    `<b>${quantity(stats.median, y)}</b>, median of ${counted(stats.dies, "die")}`;
  const own = points.map((p) => alone && p.own);
  return {
    ...along(curve, x, alone ? ofDie : ofDies),
    // A chosen die's markers take the place of these.
    ...(curve.joined &&
      points.length > 1 &&
      !alone &&
      points.every((p) => settled(p) && p.own) && { mode: "lines" }),
    name: "median",
    y: points.map((p) => (settled(p) ? inUnit(p.stats.median, y) : NaN)),
    line: { color: colour, width: 1.8 },
    marker: { size: markerSize(curve), color: colour },
    error_y: errorBars(own, y, translucent(colour, 0.45), 0),
  };
}

function dieTrace(curve, y, x) {
  const points = curve.points.filter((p) => known(p.own?.value)).map((p) => ({ ...p, x: p.own.x }));
  const own = points.map((p) => p.own);
  const tell = ({ own: { value, sigma, state } }) =>
    `this die: <b>${bracketed(measurement(value, sigma, y), state)}</b><br>${CATALOGUE.states[state].label}`;
  const either = (sure, unsure) => own.map(({ state }) => (trusted(state) ? sure : unsure));
  return {
    ...along({ points }, x, tell),
    name: "die",
    y: own.map(({ value }) => value * y.factor),
    marker: {
      symbol: "diamond",
      size: 7,
      color: either(curve.colour, "#fff"),
      line: { color: either(INK, curve.colour), width: 1 },
    },
    error_y: errorBars(own, y, INK, 2.5),
  };
}

function lawTrace({ points, joined }, y, x) {
  const fits = points.every((p) => !known(p.law?.value) || p.law.fits);
  return {
    name: fits ? "law" : "misfit",
    x: points.map((p) => inUnit(p.law?.x, x)),
    y: joined ? points.map((p) => inUnit(p.law?.value, y)) : [],
    mode: "lines",
    line: lawLine(fits),
  };
}
