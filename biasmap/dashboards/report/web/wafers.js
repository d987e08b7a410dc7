// One parameter at one place on several wafers, and statistics across any set of dies.

/** The temperature that a point's key names, or NaN. */
const celsiusOf = (key) => Number(/temperature=([^,]+)/.exec(key)?.[1]);

/** Where a wafer has `p` at the family's point `shared`, or null. Of a die's own, only the temperature matters. */
function ownPoint(family, entry, summary, p, shared) {
  if (!(p.name in summary.stats)) return null;
  const point = entry.shared.indexOf(shared);
  if (!p.perDie) return point < 0 ? null : point;
  const celsius = celsiusOf(family.keys[shared]);
  const alike = summary.bias.temperature.findIndex(
    (own) => !known(celsius) || Math.abs((own ?? NaN) - celsius) < 3,
  );
  return summary.whole[point < 0 ? alike : point] ?? null;
}

/** For each entry its summary, and its point and statistics, which are null if it was not measured there. */
async function wafersAt(family, entries, p, shared) {
  const summaries = await Promise.all(entries.map((entry) => load(entry, "summary")));
  return entries.map((entry, i) => {
    const summary = summaries[i];
    const point = ownPoint(family, entry, summary, p, shared);
    return { entry, summary, point, stats: point === null ? null : statsAt(summary.stats[p.name], point) };
  });
}

const SCOPES = { wafer: "this wafer", lot: "this lot", all: "all lots" };

/** The scope that the address names under `key`, its entries, and the list to choose it from. */
function scopeOf({ want, family, entry }, key, label, usual) {
  const entries = {
    wafer: [entry],
    lot: family.entries.filter((other) => other.lot === entry.lot),
    all: family.entries,
  };
  const offered = Object.keys(SCOPES).filter(
    (name) => name !== "all" || entries.all.length > entries.lot.length,
  );
  const scope = offered.includes(want[key]) ? want[key] : usual;
  const options = offered.map((value) => ({ value, text: SCOPES[value] }));
  return {
    scope,
    entries: entries[scope],
    list: family.entries.length > 1 && chooser(label, key, options, scope),
  };
}

/** The readings at a point of a parameter's file. `index` is their place in its second file. */
function readingsAt(file, point) {
  const [from, to] = file.spans[point] ?? [0, 0];
  const found = [];
  for (let index = from; index < to; index++)
    found.push({ index, die: file.die[index], value: file.value[index], state: file.state[index] });
  return found;
}

/** As `statistics` in biasmap/dashboards/values/readings.py, for a site or for several wafers. */
function statsOf(readings) {
  const byState = CATALOGUE.states.map(() => []);
  for (const { state, value } of readings) if (known(value)) byState[state].push(value);
  const among = (best, worst) => new Float64Array([].concat(...byState.slice(best, worst + 1))).sort();
  const [sure, ordinary] = [among(MEASURED, OUTLIER), among(MEASURED, CAUTION)];
  const doubts = [FIXED, UNDETERMINED, POOR_FIT].map((state) => byState[state].length);
  const inDoubt = sum(doubts) > sure.length;
  const shares = { min: 0, p10: 0.1, p25: 0.25, median: 0.5, p75: 0.75, p90: 0.9, max: 1 };
  return {
    ...Object.fromEntries(Object.entries(shares).map(([name, at]) => [name, orderedQuantile(sure, at)])),
    low: ordinary[0] ?? NaN,
    high: ordinary.at(-1) ?? NaN,
    dies: sure.length,
    doubtful: inDoubt ? orderedQuantile(among(MEASURED, POOR_FIT), 0.5) : null,
    state: inDoubt ? FIXED + doubts.indexOf(Math.max(...doubts)) : sure.length ? MEASURED : NO_VALUE,
  };
}

/** The ends of a colour scale, in the shown unit, that spans the ordinary values of all these statistics. */
function colourEnds(statistics, p) {
  const [low, high] = extent(statistics.flatMap((stats) => [inUnit(stats?.low, p), inUnit(stats?.high, p)]));
  if (high - low > 1e-6 * Math.abs(high)) return [low, high];
  return [low - (0.01 * Math.abs(low) || 1), high + (0.01 * Math.abs(high) || 1)];
}

/** The selection of a view across wafers: a parameter and a place of the family, with their lists. */
function familySelection() {
  const chosen = selection();
  const { want, family, shared } = chosen;
  const names = Object.keys(family.parameters);
  if (!names.length) return chosen;
  const p = pickParameter(family, want.p, names);
  const lists = [
    chooser("Parameter", "p", parameterOptions(family, names), p.name),
    biasChooser(family, shared, p),
  ];
  return { ...chosen, p, lists, heading: marked(p.symbol + placeText(family, shared, p)) };
}

/** A colour for each of `count` wafers, lots or devices. */
function palette(count) {
  const { colours } = CATALOGUE;
  return range(count).map((i) =>
    count <= colours.length ? colours[i] : rampColour((0.9 * i) / (count - 1)),
  );
}
