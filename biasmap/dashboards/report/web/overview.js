// Is this wafer good? A table per device, with a row per wafer.

const MOST_ALARMS_LISTED = 8;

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

function yieldCell({ verdicts, marginal, grades, problems }) {
  if (!verdicts) return stacked("–", "no limits");
  if (problems.length) return stacked("–", "check the limits", "warn");
  const [pass, unjudged, fail] = verdicts;
  const rest = [fail && `${fail} fail`, unjudged && `${unjudged} not judged`].filter(Boolean).join(", ");
  const doubt = marginal ? `, ${marginal} marginal` : "";
  return stacked(el("strong", {}, share(pass, sum(grades))), (rest || "all pass") + doubt);
}

/** How the measurement went, which says nothing of the limits. */
function diesCell({ grades, rows, transistors }) {
  const [, flagged, empty] = grades;
  const remarks = [
    transistors > sum(grades) && counted(transistors, "site"),
    flagged && `${flagged} flagged`,
    empty && `${empty} without result`,
  ];
  return stacked(
    String(sum(grades)),
    rows ? remarks.filter(Boolean).join(", ") : "no results",
    !rows && "bad",
  );
}

function fitCell({ fitError, fits, poorFits }) {
  if (!fits) return stacked("–");
  const remark = `${poorFits || "none"} of ${counted(fits, "fit")} poor`;
  return stacked(percent(fitError[0]), remark, 2 * poorFits > fits && "bad");
}

function headlineCell(stats, p) {
  const cell = medianCell(stats, p);
  if (stats?.failing) cell.lastChild.append(el("span", { class: "bad" }, ` ${stats.failing} fail`));
  return cell;
}

function headlineHeading(family, { name, at, limited }) {
  const p = family.parameters[name];
  const [celsius, usual] = [at, family.reference].map((point) => celsiusOf(family.keys[point]));
  const place = p.perDie
    ? known(celsius) && celsius !== usual && `at ${short(celsius)} °C`
    : at !== family.reference && ["at ", rich(family.labels[at])];
  return [
    rich(p.symbol),
    p.unit && ` (${p.unit})`,
    limited && el("small", {}, "limit", place && [" ", place]),
  ];
}

/** A line for each wafer that is out of control, with a link to its chart. */
function alarmsBanner() {
  const lines = CATALOGUE.families.flatMap((family) =>
    family.entries.flatMap((entry) =>
      entry.alarms.map(({ parameter, at, message }) => [
        link(
          { ...selecting(family, entry), view: "control", p: parameter, at },
          el("strong", {}, `Lot ${entry.lot}, wafer ${entry.wafer}: ${family.device} is out of control.`),
        ),
        ` ${message}`,
      ]),
    ),
  );
  const rest = lines.length - MOST_ALARMS_LISTED;
  return (
    lines.length > 0 &&
    banner(...lines.slice(-MOST_ALARMS_LISTED), rest > 0 && `The tables mark ${rest} more.`)
  );
}

function overviewCsv(family, entries = family.entries) {
  return entries.map((entry) => ({
    ...csvNames(family, entry),
    dies: sum(entry.grades),
    ...Object.fromEntries(
      Object.entries(GRADE).map(([name, grade]) => [`dies_${name}`, entry.grades[grade]]),
    ),
    yield: entry.verdicts && !entry.problems.length ? entry.verdicts[0] / sum(entry.grades) : null,
    ...Object.fromEntries(CATALOGUE.verdicts.map((word, i) => [word, entry.verdicts?.[i]])),
    marginal: entry.verdicts && entry.marginal,
    failed: entry.failed.join(" "),
    out_of_control: entry.alarms.map(({ parameter }) => parameter).join(" "),
    points: entry.rows,
    poor_fits: entry.poorFits,
    fit_error_median: entry.fitError[0],
    fit_error_p95: entry.fitError[1],
    rejects: entry.rejects,
    at: family.keys[family.reference],
    ...Object.fromEntries(
      family.headline.flatMap(({ name: parameter, at }, i) => {
        const stats = entry.headline[i]?.state === MEASURED ? entry.headline[i] : {};
        const name = at === family.reference ? parameter : `${parameter}@${family.keys[at]}`;
        return [
          [`${name}_median`, stats.median],
          [`${name}_spread`, robustSigma(stats)],
        ];
      }),
    ),
  }));
}

async function familyCard(family, index, opened) {
  const columns = [
    left(""),
    left("Lot"),
    left("Wafer"),
    left(""),
    "Dies",
    "Yield",
    "Fit error",
    "Rejects",
    ...family.headline.map((column) => headlineHeading(family, column)),
  ];
  const rows = [];
  for (const entry of family.entries) {
    const open = entry === opened;
    const here = selecting(family, entry);
    const change = { ...here, open: open ? 0 : 1 };
    const cells = [
      el(
        "a",
        { href: address(change), "aria-label": "Details", "aria-expanded": String(open) },
        open ? "▾" : "▸",
      ),
      entry.lot,
      [
        el("strong", {}, entry.wafer),
        entry.alarms.length > 0 && el("div", { class: "bad" }, "out of control"),
      ],
      link({ ...here, view: "map" }, thumbnail(entry, 56)),
      diesCell(entry),
      yieldCell(entry),
      fitCell(entry),
      stacked(String(entry.rejects), "", entry.rejects > 0 && "warn"),
      ...family.headline.map(({ name, at }, i) =>
        link(
          { ...here, view: "map", p: name, at: family.keys[at] },
          headlineCell(entry.headline[i], family.parameters[name]),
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
  const at = family.labels[family.reference] && [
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
  const [flagged, empty] = [GRADE.flagged, GRADE.rejected].map((grade) => total((e) => e.grades[grade]));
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
      counted(
        total((e) => e.transistors),
        "structure",
      ),
      `${flagged || "none"} flagged${empty ? `, ${empty} without any result` : ""}`,
    ),
    probed
      ? tile(`${share(passed, probed)} yield`, `${passed} of ${probed} within the limits`)
      : tile("No yield", entries.some((e) => e.verdicts) ? "check the limits" : "the recipe sets no limits"),
    tile(
      counted(
        total((e) => e.fits),
        "fit",
      ),
      `${total((e) => e.poorFits) || "none"} of them poor`,
    ),
    tile(
      counted(
        total((e) => e.rejects),
        "reject",
      ),
      entries.some((e) => e.rejects) ? "files or points without a result" : "every file gave a result",
    ),
  );
}

async function overviewView() {
  const { want, entry } = selection();
  const entries = CATALOGUE.families.flatMap((family) => family.entries);
  const opened = (want.open ?? (entries.length === 1 ? "1" : "0")) === "1" ? entry : null;
  const key = note(
    "Click a row for its details. ± is the spread across dies (robust σ); a value in brackets is not trusted. Dies:",
    swatches(Object.values(DIE_LOOKS)),
  );
  const families = await Promise.all(CATALOGUE.families.map((family, i) => familyCard(family, i, opened)));
  return { cards: [tiles(entries), alarmsBanner(), key, ...families, rejectsCard()] };
}
