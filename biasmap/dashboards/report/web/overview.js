// Is this wafer good? A table per device, with a row per wafer.

const CELLS = {
  g: ["good", "#3f93c9"],
  f: ["flagged", "#f0b44c"],
  x: ["outside limits", "#c4400a"],
  r: ["rejected", "#1c1c1c"],
  u: ["not measured", "#e3e7ec"],
};

function thumbnail({ cells }) {
  const make = (tag, attributes) => {
    const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    return node;
  };
  const [columns, rows] = [cells[0]?.length ?? 0, cells.length];
  const side = Math.max(columns, rows, 4);
  const size = side > 20 ? 1 : 0.88;
  const svg = make("svg", {
    class: "thumbnail",
    width: 52,
    height: 52,
    viewBox: `${(columns - side) / 2} ${(rows - side) / 2} ${side} ${side}`,
  });
  for (const [letter, [, fill]] of Object.entries(CELLS)) {
    const squares = cells.flatMap((row, j) =>
      [...row].map((cell, i) => (cell === letter ? `M${i} ${rows - 1 - j}h${size}v${size}h-${size}z` : "")),
    );
    svg.append(make("path", { d: squares.join(""), fill }));
  }
  return svg;
}

const stacked = (main, below, look) =>
  el("div", { class: "stack" }, el("span", { class: look }, main), el("small", {}, below || "\u00a0"));

/** A median over its spread, or in brackets with the reason for doubting it. */
function medianCell(stats, p) {
  if (!stats || stats.state === NO_VALUE) return stacked("–");
  if (stats.state !== MEASURED)
    return stacked(`(${number(stats.doubtful * p.factor)})`, CATALOGUE.states[stats.state].label, "doubt");
  const spread = robustSigma(stats) / Math.abs(stats.median);
  return stacked(number(stats.median * p.factor), known(spread) && `± ${percent(spread)}`);
}

function yieldCell({ verdicts, grades, problems }) {
  if (!verdicts) return stacked("–", "no limits");
  if (problems.length) return stacked("–", "check the limits", "warn");
  const [pass, unjudged, fail] = verdicts;
  const rest = [fail && `${fail} fail`, unjudged && `${unjudged} not judged`].filter(Boolean).join(", ");
  return stacked(el("strong", {}, share(pass, sum(grades))), rest || "all pass");
}

function overviewCsv(family) {
  return family.entries.map((entry) => ({
    ...csvNames(family, entry),
    dies: sum(entry.grades),
    ...Object.fromEntries(
      Object.entries(GRADE).map(([name, grade]) => [`dies_${name}`, entry.grades[grade]]),
    ),
    yield: entry.verdicts && !entry.problems.length ? entry.verdicts[0] / sum(entry.grades) : null,
    points: entry.rows,
    poor_fits: entry.poorFits,
    fit_error_median: entry.fitError[0],
    fit_error_p95: entry.fitError[1],
    rejects: entry.rejects,
    at: family.keys[family.reference],
    ...Object.fromEntries(
      family.headline.flatMap((name) => {
        const stats = entry.headline[name]?.state === MEASURED ? entry.headline[name] : {};
        return [
          [`${name}_median`, stats.median],
          [`${name}_spread`, robustSigma(stats)],
        ];
      }),
    ),
  }));
}

async function familyCard(family, index, opened) {
  const headline = family.headline.map((name) => family.parameters[name]);
  const columns = [
    left(""),
    left("Lot"),
    left("Wafer"),
    left(""),
    "Dies",
    "Yield",
    "Fit error",
    "Rejects",
    ...headline.map((p) => [rich(p.symbol), p.unit && ` (${p.unit})`]),
  ];
  const rows = [];
  for (const entry of family.entries) {
    const open = entry === opened;
    const here = selecting(family, entry);
    const [, flagged, rejected] = entry.grades;
    const troubles = [flagged && `${flagged} flagged`, rejected && `${rejected} rejected`]
      .filter(Boolean)
      .join(", ");
    const change = { ...here, open: open ? 0 : 1 };
    const cells = [
      el(
        "a",
        { href: address(change), "aria-label": "Details", "aria-expanded": String(open) },
        open ? "▾" : "▸",
      ),
      entry.lot,
      el("strong", {}, entry.wafer),
      link({ ...here, view: "map" }, thumbnail(entry.grid)),
      stacked(String(sum(entry.grades)), entry.rows ? troubles || "all good" : "no results", !entry.rows && "bad"),
      yieldCell(entry),
      stacked(
        percent(entry.fitError[0]),
        entry.rows > 0 && `${entry.poorFits || "none"} of ${counted(entry.rows, "fit")} poor`,
        2 * entry.poorFits > entry.rows && "bad",
      ),
      stacked(String(entry.rejects), "", entry.rejects > 0 && "warn"),
      ...headline.map((p) =>
        link(
          { ...here, view: "map", p: p.name, at: family.keys[family.reference] },
          medianCell(entry.headline[p.name], p),
        ),
      ),
    ];
    rows.push(
      tableRow(columns, cells, {
        class: open ? "opens open" : "opens",
        onclick: (event) => event.target.closest("a") || go(change),
      }),
    );
    if (open)
      rows.push(el("tr", {}, el("td", { class: "detail", colspan: columns.length }, await waferDetail())));
  }
  const at = family.reference != null && [
    family.entries.some((entry) => sum(entry.grades) > 1) ? ", medians at " : ", at ",
    rich(family.labels[family.reference]),
  ];
  const heading = el("h2", {}, el("strong", {}, family.device), el("small", {}, family.label, at));
  return card(
    `overview-${index}`,
    { name: `${family.device}_overview`, csv: () => overviewCsv(family) },
    heading,
    table(columns, rows, { class: "wide wafers" }),
  );
}

function tiles(entries) {
  const total = (of) => sum(entries.map(of));
  const distinct = (of) => new Set(entries.map((entry) => JSON.stringify(of(entry)))).size;
  const judged = entries.filter((entry) => entry.verdicts && !entry.problems.length);
  const [passed, probed] = [sum(judged.map((e) => e.verdicts[0])), sum(judged.map((e) => sum(e.grades)))];
  const [dies, rows] = [total((e) => sum(e.grades)), total((e) => e.rows)];
  const tile = (value, text) =>
    el("div", { class: "card" }, el("strong", {}, value), el("span", { class: "faint" }, text));
  return el(
    "div",
    { class: "tiles" },
    tile(
      counted(
        distinct((e) => [e.lot, e.wafer]),
        "wafer",
      ),
      `${counted(
        distinct((e) => e.lot),
        "lot",
      )}, ${counted(CATALOGUE.families.length, "device")}`,
    ),
    tile(
      `${counted(dies, "transistor")}`,
      `${total((e) => e.grades[GRADE.flagged])} flagged, ${total((e) => e.grades[GRADE.rejected])} rejected`,
    ),
    probed
      ? tile(`${share(passed, probed)} yield`, `${passed} of ${probed} within the limits`)
      : tile("No yield", entries.some((e) => e.verdicts) ? "check the limits" : "the recipe sets no limits"),
    tile(counted(rows, "fit"), `${total((e) => e.poorFits) || "none"} of them poor`),
    tile(
      counted(
        total((e) => e.rejects),
        "reject",
      ),
      "files without a result",
    ),
  );
}

async function overviewView() {
  const { want, entry } = selection();
  const entries = CATALOGUE.families.flatMap((family) => family.entries);
  const opened = (want.open ?? (entries.length === 1 ? "1" : "0")) === "1" ? entry : null;
  const swatches = Object.values(CELLS).map(([label, colour]) => [
    el("span", { class: "swatch", style: `background: ${colour}` }),
    label,
  ]);
  const key = note(
    "Click a row for its details. ± is the spread across dies (robust σ); a value in brackets is not trusted. Dies:",
    swatches,
  );
  const families = await Promise.all(CATALOGUE.families.map((family, i) => familyCard(family, i, opened)));
  return { cards: [tiles(entries), key, ...families, rejectsCard()] };
}
