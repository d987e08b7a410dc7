// Is it the same on every wafer? A lot's maps side by side, on one colour scale.

const VERDICT_OPTION = { value: "verdict", text: "Verdict on the limits" };

/** On a small map a state has no mark, so it shows by its fill alone. */
function stateFill(state) {
  const { fill, ink } = CATALOGUE.states[state];
  return state === OUTLIER ? ink : state === UNMEASURED ? DIE_LOOKS.u[1] : fill;
}

function colourBar([low, high], p) {
  const ramp = el("span", { class: "ramp", style: `background: linear-gradient(90deg, ${CATALOGUE.ramp})` });
  return el("span", { class: "colour-bar" }, number(low), ramp, withUnit(number(high), p));
}

function smallMap(family, entry, picture, caption) {
  const name = el(
    "div",
    {},
    el("span", { class: "faint" }, `${entry.lot} / `),
    el("strong", {}, entry.wafer),
  );
  return el(
    "div",
    { class: "small-map" },
    link({ ...selecting(family, entry), view: "map" }, picture),
    name,
    caption,
  );
}

const smallMapPixels = (count) =>
  clamp(Math.floor(plotWidth() / Math.ceil(Math.sqrt(2.2 * count))) - 18, 130, 340);

function lotCard(family, entries, title, maps, key, csv) {
  const heading = el(
    "h2",
    {},
    rich(title),
    el("small", {}, `${family.device} (${family.label}), ${counted(entries.length, "wafer")}`),
  );
  const hint = note("Click a map to open it. ", key);
  return card(
    "lot",
    { name: `${family.device}_maps`, csv },
    heading,
    hint,
    el("div", { class: "small-maps" }, maps),
  );
}

function verdictMaps(family, entries) {
  const pixels = smallMapPixels(entries.length);
  const maps = entries.map((entry) => smallMap(family, entry, thumbnail(entry, pixels), yieldCell(entry)));
  return lotCard(family, entries, "Verdicts", maps, swatches(Object.values(DIE_LOOKS)), () =>
    overviewCsv(family, entries),
  );
}

async function valueMaps({ family, shared, p }, entries) {
  const wafers = await wafersAt(family, entries, p, shared);
  const files = await Promise.all(
    wafers.map(({ entry, point }) => (point === null ? null : load(entry, p.name))),
  );
  const ends = colourEnds(
    wafers.map(({ stats }) => stats),
    p,
  );
  const [pixels, states] = [smallMapPixels(entries.length), new Set()];
  const shades = range(SHADES + 1).map((shade) => rampColour(shade / SHADES));
  const maps = wafers.map((wafer, i) => {
    const cells = mapCells(wafer, p, wafer.point, files[i], { flip: wafer.entry.shape.y_down });
    for (const cell of cells) {
      const shade = clamp((cell.value * p.factor - ends[0]) / (ends[1] - ends[0]), 0, 1);
      cell.fill = cell.state <= CAUTION ? shades[Math.round(shade * SHADES)] : stateFill(cell.state);
      states.add(cell.state);
    }
    return smallMap(family, wafer.entry, waferSvg(wafer.entry, cells, pixels), medianCell(wafer.stats, p));
  });
  const others = [...states].filter((state) => state > CAUTION).sort((a, b) => a - b);
  const key = [
    known(ends[0]) && colourBar(ends, p),
    swatches(others.map((state) => [CATALOGUE.states[state].label, stateFill(state)])),
  ];
  const csvOf = async (wafer) =>
    wafer.point === null
      ? []
      : mapCsv({ family, ...wafer }, p, wafer.point, await detailedCells(wafer, p, wafer.point));
  const csv = async () => (await Promise.all(wafers.map(csvOf))).flat();
  return lotCard(family, entries, p.symbol + placeText(family, shared, p), maps, key, csv);
}

async function lotView() {
  const chosen = familySelection();
  const { want, family, entry, shared, p } = chosen;
  if (!p) return nothingMeasured(await waferSelection());
  const lots = [...new Set(family.entries.map(({ lot }) => lot))];
  const every = want.lots === "all" && lots.length > 1;
  const entries = family.entries.filter(({ lot }) => every || lot === entry.lot);
  const lotOptions = [...lots, ...(lots.length > 1 ? [SCOPES.all] : [])].map((text, value) => ({
    value,
    text,
  }));
  const toLot = (i) =>
    lots[i] === undefined
      ? { lots: "all" }
      : {
          ...selecting(
            family,
            family.entries.find(({ lot }) => lot === lots[i]),
          ),
          lots: null,
        };
  const verdicts = want.p === VERDICT_OPTION.value;
  const options = [VERDICT_OPTION, ...parameterOptions(family, Object.keys(family.parameters))];
  return {
    controls: [
      deviceChooser(chosen),
      chooser("Lot", "lot", lotOptions, every ? lots.length : lots.indexOf(entry.lot), toLot),
      chooser("Parameter", "p", options, verdicts ? want.p : p.name),
      !verdicts && biasChooser(family, shared, p),
    ],
    cards: [verdicts ? verdictMaps(family, entries) : await valueMaps(chosen, entries)],
  };
}
