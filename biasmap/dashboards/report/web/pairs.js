// What moves together? One parameter against another across dies, also of two devices on the same die.

const MOST_HOVERED = 3000; // more points lie on top of each other, and their texts would slow the page

/** Pearson's correlation coefficient. */
function pearson(xs, ys) {
  const [dx, dy] = [xs, ys].map((values) => {
    const mean = sum(values) / values.length;
    return values.map((value) => value - mean);
  });
  const product = (a, b) => sum(a.map((value, i) => value * b[i]));
  return xs.length > 2 ? product(dx, dy) / Math.sqrt(product(dx, dx) * product(dy, dy)) : NaN;
}

/** Equal values share their mean rank. */
function ranks(values) {
  const [ordered, rank] = [Float64Array.from(values).sort(), new Map()];
  for (let first = 0, last = 0; last < ordered.length; last++) {
    if (ordered[last + 1] === ordered[last]) continue;
    rank.set(ordered[last], (first + last) / 2);
    first = last + 1;
  }
  return values.map((value) => rank.get(value));
}

/** On each of these wafers, the readings of a side {family, p, shared}. */
async function sideReadings({ family, p, shared }, entries) {
  const wafers = await wafersAt(family, entries, p, shared);
  const read = async (wafer) => ({
    ...wafer,
    readings: wafer.point === null ? [] : readingsAt(await load(wafer.entry, p.name), wafer.point),
  });
  return Promise.all(wafers.map(read));
}

/** Each transistor of `own` with that of the same die and site, or else with the median of the die's sites. */
function pairUp(own, other) {
  // On one device a transistor's number finds it, and much faster than its position.
  const same = own.summary === other.summary;
  const keyOf = ({ summary }, die) => (same ? die : summary.dies[die].join());
  const [onDie, sites] = [new Map(), new Set(other.summary.sites)];
  for (const reading of other.readings) {
    const key = keyOf(other, reading.die);
    onDie.set(key, [reading].concat(onDie.get(key) ?? []));
  }
  return own.readings.flatMap((y) => {
    const [position, site] = [own.summary.dies[y.die], own.summary.sites[y.die]];
    const found = onDie.get(keyOf(own, y.die)) ?? [];
    const stats = !sites.has(site) && found.length > 0 && statsOf(found);
    const x = stats
      ? { value: stats.dies ? stats.median : stats.doubtful, state: stats.dies ? MEASURED : stats.state }
      : found.find(({ die }) => other.summary.sites[die] === site);
    return x ? [{ entry: own.entry, position, site, y, x, sure: trusted(y.state) && trusted(x.state) }] : [];
  });
}

function correlationText(sure) {
  const [xs, ys] = ["x", "y"].map((side) => sure.map((pair) => pair[side].value));
  const r = pearson(xs, ys);
  if (!known(r))
    return `no correlation from ${counted(sure.length, "trusted pair")}: it needs three, and values that vary`;
  const [linear, ranked] = [r, pearson(ranks(xs), ranks(ys))].map((value) => minus(value.toFixed(3)));
  return `r = ${linear}, rank correlation ${ranked}, from ${counted(sure.length, "trusted pair")}`;
}

function pairsFigure(y, x, entries, pairs) {
  const [sure, doubted] = [true, false].map((wanted) => pairs.filter((pair) => pair.sure === wanted));
  const devices =
    y.family === x.family ? y.family.device : `${y.family.device} against ${x.family.device} on the same die`;
  const where =
    entries.length > 1
      ? counted(entries.length, "wafer")
      : `lot ${entries[0].lot}, wafer ${entries[0].wafer}`;
  const title = `${marked(y.p.symbol)} against ${marked(x.p.symbol)}`;
  const fig = figure(
    title,
    `${devices}, ${where}: ${correlationText(sure)}`,
    clamp(innerHeight - 260, 460, 680),
  );
  const box = { x: 74, y: 68, w: Math.min(fig.width - 310, 1.5 * fig.height), h: fig.height - 128 };
  const values = (some, name, { p }) => some.map((pair) => inUnit(pair[name].value, p));
  const [xaxis, yaxis] = Object.entries({ x, y }).map(([name, side]) => {
    const owner = y.family === x.family ? "" : `${escaped(side.family.device)}: `;
    const place = side.p.perDie ? "" : marked(placeText(side.family, side.shared, side.p));
    return axis(
      owner + axisTitle(side.p) + place,
      trustedExtent(values(sure, name, side), values(doubted, name, side)),
      false,
      0.002,
    );
  });
  const panel = fig.panel(box, xaxis, yaxis);
  const hover = (pair) =>
    [
      `<b>${escaped(`wafer ${pair.entry.wafer}, die ${transistorName(pair.position, pair.site)}`)}</b>`,
      ...Object.entries({ y, x }).map(
        ([name, { p }]) =>
          `${marked(p.symbol)} = ${bracketed(quantity(pair[name].value, p), pair[name].state)}`,
      ),
    ].join("<br>");
  const dots = (name, some, marker, label) => {
    const detail = pairs.length <= MOST_HOVERED && {
      hovertext: some.map(hover),
      customdata: some.map((pair) => pairs.indexOf(pair)),
    };
    const look = { mode: "markers", marker, legendgroup: label };
    panel.add({
      name,
      x: values(some, "x", x),
      y: values(some, "y", y),
      many: some.length > 60,
      ...look,
      ...detail,
    });
    fig.key(escaped(label), { ...look, marker: { ...marker, size: 8 } });
  };
  const size = pairs.length > 2000 ? 3 : pairs.length > 200 ? 5 : 8;
  const plotted = doubted.filter((pair) => known(pair.x.value) && known(pair.y.value));
  if (plotted.length)
    dots(
      "doubtful",
      plotted,
      plotted.length > 60 ? { size, color: "#d5d9df" } : { ...openMarker(FAINT), size },
      "not trusted",
    );
  palette(entries.length).forEach((color, i) => {
    const own = sure.filter(({ entry }) => entry === entries[i]);
    if (own.length) dots("pairs", own, { size, color }, `${entries[i].lot} / ${entries[i].wafer}`);
  });
  if (!sure.length && !plotted.length) panel.message("No die has both values");
  fig.legend(box.x + box.w + 14, box.y);
  return fig;
}

/** The side of the x axis. It has the device and the place of y unless the address names others. */
function xSide({ want, family, entry, shared, p }) {
  const families = CATALOGUE.families.filter((other) => other === family || sameWafer(other, entry)?.rows);
  const own = families.find((other) => other.device === want.xdevice) ?? family;
  const names = Object.keys(own.parameters);
  const usual = [...own.headline.map(({ name }) => name), ...names].find(
    (name) => own !== family || name !== p.name,
  );
  const side = {
    family: own,
    p: own.parameters[names.includes(want.xp) ? want.xp : (usual ?? p.name)],
    shared: Object.hasOwn(own.pointOfKey, want.xat)
      ? own.pointOfKey[want.xat]
      : own === family
        ? shared
        : own.reference,
  };
  const devices = families.map((other) => ({
    value: other.device,
    text: `${other.device} (${other.label})`,
  }));
  const lists = [
    chooser("Against", "xp", parameterOptions(own, names), side.p.name),
    families.length > 1 &&
      chooser("Of device", "xdevice", devices, own.device, (xdevice) => ({ xdevice, xp: null, xat: null })),
    biasChooser(own, side.shared, side.p, "xat"),
  ];
  return { ...side, lists };
}

async function pairsView() {
  const y = familySelection();
  const { family, p } = y;
  if (!p) return nothingMeasured(await waferSelection());
  const [x, scope] = [xSide(y), scopeOf(y, "scope", "Dies of", y.entry.transistors > 2 ? "wafer" : "lot")];
  const entries = scope.entries.filter((entry) => sameWafer(x.family, entry));
  const [own, other] = await Promise.all([
    sideReadings(y, entries),
    sideReadings(
      x,
      entries.map((entry) => sameWafer(x.family, entry)),
    ),
  ]);
  const pairs = own.flatMap((wafer, i) => pairUp(wafer, other[i]));
  const xName = x.p.name === p.name ? `x_${p.name}` : x.p.name;
  const columns = (name, { value, state }) => ({
    [name]: trusted(state) ? value : null,
    [`${name}_untrusted`]: trusted(state) ? null : value,
    [`${name}_state`]: CATALOGUE.states[state].word,
  });
  const csv = () =>
    pairs.map((pair) => ({
      ...csvNames(family, pair.entry),
      ...csvDie(pair.position, pair.site),
      ...columns(p.name, pair.y),
      ...columns(xName, pair.x),
    }));
  const click = (i) =>
    go({
      ...selecting(family, pairs[i].entry),
      view: "die",
      die: pairs[i].position.join(),
      site: pairs[i].site || null,
      row: null,
    });
  const hint = note(
    "Click a point for its die. One stray die can make or break r, but hardly the rank correlation.",
  );
  return {
    controls: [waferChoosers(y), scope.list, y.lists, el("hr"), x.lists],
    cards: [
      plotCard(
        "pairs",
        pairsFigure(y, x, entries, pairs),
        { name: `${family.device}_${p.name}_${x.p.name}`, csv, click },
        hint,
      ),
    ],
  };
}
