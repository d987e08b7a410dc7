// What opens under a wafer's row of the overview, and the rejects.

const MOST_REJECTS_LISTED = 200;

function limitText(limit, p) {
  const bound = (value) => (p ? withUnit(short(value * p.factor), p) : short(value));
  if (limit.min != null && limit.max != null) return `${bound(limit.min)} to ${bound(limit.max)}`;
  return limit.min != null ? `≥ ${bound(limit.min)}` : `≤ ${bound(limit.max)}`;
}

function limitsTable({ family, summary }) {
  const rows = summary.limits.map((limit) => {
    const p = Object.hasOwn(family.parameters, limit.parameter) ? family.parameters[limit.parameter] : null;
    const [pass, unjudged, fail] = limit.verdicts.map(String);
    const name = p
      ? link({ view: "map", p: p.name, at: summary.keys[limit.point] }, rich(p.symbol))
      : limit.parameter;
    return [
      name,
      limitText(limit, p),
      [rich(limit.at), limit.problem && el("div", { class: "bad" }, limit.problem)],
      pass,
      fail,
      unjudged,
      String(limit.marginal),
      twoDecimals(limit.cpk),
    ];
  });
  return [
    el("h3", {}, "Limits"),
    table(
      [left("Parameter"), left("Limit"), left("At"), "Pass", "Fail", "Not judged", "Marginal", "Cpk"],
      rows,
    ),
  ];
}

function parametersTable({ family, summary, point }) {
  const all = Object.keys(summary.stats).map((name) => family.parameters[name]);
  const several = summary.dies.length > 1;
  const columns = [
    left("Parameter"),
    ...(several ? ["Median", "Spread", "Min", "Max", "Trusted dies"] : ["Value"]),
    left(""),
  ];
  const rows = all
    .filter((p) => !p.law && p.group !== "Bias")
    .map((p) => {
      const stats = statsAt(summary.stats[p.name], p.perDie ? summary.whole[point] : point);
      const sure = stats.state === MEASURED;
      const doubt = (text) => el("span", { class: "doubt" }, text);
      const spread = [
        percent(robustSigma(stats) / Math.abs(stats.median)),
        number(inUnit(stats.min, p)),
        number(inUnit(stats.max, p)),
      ];
      return [
        link({ view: "map", p: p.name, at: summary.keys[point] }, rich(p.symbol)),
        sure ? quantity(stats.median, p) : doubt(bracketed(quantity(stats.doubtful, p), stats.state)),
        ...(several ? [...(sure ? spread : ["", "", ""]), String(stats.dies)] : []),
        !sure && doubt(CATALOGUE.states[stats.state].label),
      ];
    });
  return [
    el("h3", {}, summary.labels[point] ? ["At ", rich(summary.labels[point])] : "Values"),
    table(columns, rows, { class: "compact" }),
  ];
}

function flagsTable({ family, entry, summary }) {
  const subject = ({ flag }) => flag.split("undetermined:")[1];
  const rows = summary.flags
    .filter((f) => !subject(f))
    .map(({ flag, points, dies }) => [
      flag,
      String(points),
      String(dies),
      el("span", { class: "faint" }, flagMeaning(flag)),
    ]);
  const doubts = summary.flags
    .filter(subject)
    .map((f, i) => [
      i > 0 && ", ",
      rich(family.parameters[subject(f)]?.symbol ?? subject(f)),
      el("span", { class: "faint" }, `\u00a0${share(f.points, entry.rows).replace(" ", "\u00a0")}`),
    ]);
  return [
    el("h3", {}, "Flags"),
    rows.length > 0 && table([left("Flag"), "Points", "Dies", wrapped("Meaning")], rows),
    doubts.length > 0 && [el("h3", {}, "Undetermined, with the share of the points"), doubts],
    !summary.flags.length && note("None."),
  ];
}

function rejectsTable(rejects) {
  const die = (r) => (r.die_x == null || r.die_y == null ? "–" : transistorName([r.die_x, r.die_y], r.site));
  const rows = rejects
    .slice(0, MOST_REJECTS_LISTED)
    .map((r) => [die(r), [r.source, r.block > 0 && ` (block ${r.block})`], r.reason]);
  const rest = rejects.length - rows.length;
  return [
    table([left("Die"), wrapped("File"), wrapped("Reason")], rows),
    rest > 0 && note(`The overview's CSV of rejects has ${rest} more.`),
  ];
}

const gigahertz = (hz) => short(Number((hz / 1e9).toPrecision(3)));

/** The spot frequency, or the span of those that the rows have. */
function spotText({ spot: [low, , high] }) {
  return `${[...new Set([low, high].map(gigahertz))].join(" to ")} GHz`;
}

function provenanceText(summary) {
  const { provenance, spot, fits, stats } = summary;
  const said = (label, values) =>
    values.filter(Boolean).length > 0 && `${label}: ${values.filter(Boolean).join("; ")}. `;
  return [
    fits > 0 && [said("Method", provenance.method), said("Circuit", provenance.circuit)],
    said("De-embedding", provenance.deembedding),
    known(spot[1]) &&
      ("s21_db" in stats
        ? `The spot frequency is ${spotText(summary)}.`
        : rich(`f_T and f_max are extrapolated from ${spotText(summary)}.`)),
  ];
}

async function waferDetail() {
  const chosen = await waferSelection();
  const { summary, entry } = chosen;
  const rejects = entry.rejects ? await load(entry, "rejects") : [];
  const tables = el(
    "div",
    { class: "columns" },
    entry.rows > 0 && el("div", {}, parametersTable(chosen)),
    el(
      "div",
      { style: "flex: 1 1 420px" },
      summary.limits.length > 0 && limitsTable(chosen),
      flagsTable(chosen),
      rejects.length > 0 && [el("h3", {}, "Rejects"), rejectsTable(rejects)],
    ),
  );
  return [tables, note(provenanceText(summary))];
}

/** Every wafer's most frequent reasons; the CSV has each reject. */
function rejectsCard() {
  const affected = CATALOGUE.families.flatMap((family) =>
    family.entries.filter((entry) => entry.rejects).map((entry) => ({ family, entry })),
  );
  if (!affected.length) return null;
  const rows = affected.flatMap(({ family, entry }) => {
    const names = [family.device, entry.lot, entry.wafer];
    const rest = entry.rejects - sum(entry.reasons.map((r) => r.count));
    const listed = entry.reasons.map((r) => [
      ...names,
      String(r.count),
      r.reason,
      r.source + (r.count > 1 ? ", …" : ""),
    ]);
    return rest
      ? [
          ...listed,
          [...names, String(rest), link({ ...selecting(family, entry), open: 1 }, "for other reasons"), ""],
        ]
      : listed;
  });
  const rejectsOf = async ({ family, entry }) =>
    (await load(entry, "rejects")).map((reject) => ({ ...csvNames(family, entry), ...reject }));
  const csv = async () => (await Promise.all(affected.map(rejectsOf))).flat();
  const columns = [left("Device"), left("Lot"), left("Wafer"), "Count", wrapped("Reason"), wrapped("File")];
  return card(
    "rejects",
    { name: "rejects", csv },
    el("h2", {}, el("strong", {}, "Rejects")),
    table(columns, rows, { class: "wide" }),
  );
}
