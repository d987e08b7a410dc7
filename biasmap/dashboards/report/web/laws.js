// The table of trend laws under the trends: what each yields, and whether it fits.

function lawOutcome({ dies, poor, unfitted, verdicts, points, leftOut, at }, family) {
  const onDies = (count) => (dies > 1 ? ` on ${count} of ${dies} dies` : "");
  const where = Object.entries(at)
    .map(
      ([name, volts]) => `${family.parameters[name]?.symbol ?? name} = ${short(Number(volts.toFixed(3)))} V`,
    )
    .join(", ");
  const lines = [
    dies > poor + unfitted && `Fits${onDies(dies - poor - unfitted)}.`,
    poor > 0 && el("span", { class: "bad" }, `Does not fit${onDies(poor)}.`),
    unfitted > 0 && el("span", { class: "warn" }, `Too few trusted points${onDies(unfitted)}.`),
    ...Object.entries(verdicts).map(([verdict, count]) => `The collector is ${verdict}${onDies(count)}.`),
    points > 0 &&
      el(
        "span",
        { class: "faint" },
        `${counted(points, "point")} fitted, ${leftOut} left out`,
        where && [", for ", rich(where)],
        ".",
      ),
  ];
  return lines.filter(Boolean).map((line) => el("div", {}, line));
}

function lawCell({ family, summary }, law, span) {
  const { title, x } = CATALOGUE.laws[law.law] ?? { title: law.law };
  const { column: y, cold } = summary.overlays[law.law] ?? {};
  const plot = { y, x, logx: null, logy: null, sweeps: cold ? "cold" : null };
  const heading = el("strong", {}, y ? link(plot, title) : title);
  return el("td", { class: "wrap", style: "vertical-align: top", ...span }, heading, lawOutcome(law, family));
}

const readingText = ({ value, sigma, state }, p) =>
  trusted(state)
    ? measurement(value, sigma, p)
    : el(
        "span",
        { class: "doubt" },
        known(value) && `(${quantity(value, p)}) `,
        state === NO_VALUE ? "–" : CATALOGUE.states[state].label,
      );

function lawsCard(chosen, die) {
  const { family, entry, summary, alone } = chosen;
  const point = summary.whole[chosen.point];
  const laws = summary.laws.filter((law) => law.point === point);
  if (!laws.length) return null;
  const of = (law) =>
    Object.keys(summary.stats)
      .map((name) => family.parameters[name])
      .filter((p) => p.law === law);
  const columns = [
    left("Law"),
    left("Parameter"),
    ...(alone ? [] : ["Median", "Spread", "Trusted dies"]),
    ...(die ? [`Die ${transistorName(summary.dies[chosen.die], summary.sites[chosen.die])}`] : []),
  ];
  const rows = laws.flatMap((law) =>
    law.unfitted === law.dies
      ? el("tr", {}, lawCell(chosen, law, { colspan: columns.length }))
      : of(law.law).map((p, i, all) => {
          const stats = statsAt(summary.stats[p.name], point);
          const settled = stats.state === MEASURED;
          const across = [
            readingText({ value: settled ? stats.median : stats.doubtful, state: stats.state }, p),
            percent(settled ? robustSigma(stats) / Math.abs(stats.median) : NaN),
            String(stats.dies),
          ];
          const name = [
            link({ view: "map", p: p.name }, rich(p.symbol)),
            " ",
            el("small", {}, p.description),
          ];
          const line = tableRow(columns.slice(1), [
            name,
            ...(alone ? [] : across),
            ...(die ? [readingText(die.lawReading(p.name, point), p)] : []),
          ]);
          if (i === 0) line.prepend(lawCell(chosen, law, { rowspan: all.length }));
          return line;
        }),
  );
  const csv = () =>
    laws.flatMap(({ law }) =>
      of(law).map((p) => ({
        ...csvNames(family, entry),
        parameter: p.name,
        unit: p.stored,
        ...csvBias(summary, point),
        ...csvStats(statsAt(summary.stats[p.name], point)),
        ...(die && csvReading("die_value", die.lawReading(p.name, point))),
      })),
    );
  const heading = el(
    "h2",
    {},
    "Trend laws",
    summary.chucks.length > 1 && [" at ", rich(summary.chucks.at(point).label)],
    el("small", {}, "fitted per die; a law's name opens its plot, and a symbol its wafer map"),
  );
  return card("laws", { name: chosen.name("laws"), csv }, heading, table(columns, rows, { class: "wide" }));
}
