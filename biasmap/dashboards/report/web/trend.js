// How does it move with bias? Medians in bands across dies, one curve per value of the other bias.

const SWEEPS = { active: "with gain", cold: "cold", all: "all" };

/** Why `y` is flat along `x`, if the fit leaves it no freedom there. */
function constantNote(family, y, x) {
  return x.name === "temperature" || (!y.perDie && x.name === family.groupBy) ? "" : y.constant;
}

/** A parameter of the whole die against temperature has one curve, whatever the bias. */
function wholeDieCurve(summary, y, die) {
  const describe = (point) => {
    const [{ label, temperature: x }, here] = [
      summary.chucks.at(point),
      (row) => summary.whole[row.point] === point,
    ];
    const readings = die?.rows.filter((row) => row.shown && here(row)).map((row) => row.reading(y.name));
    const middle = readings?.sort((a, b) => a.state - b.state)[(readings.length - 1) >> 1];
    const own = y.law ? die?.lawReading(y.name, point) : middle;
    const stats = statsAt(summary.stats[y.name], point);
    return {
      point: summary.whole.indexOf(point),
      label,
      x,
      xForced: true,
      stats,
      own: own && { ...own, x },
      whole: point,
    };
  };
  const points = summary.chucks.map((_, i) => describe(-1 - i));
  return { label: "all biases", colour: CATALOGUE.colours[0], joined: true, cold: false, points };
}

/** For each curve of `y` against `x`, its points in SI units: the statistics, the chosen die, the law. */
function trendCurves(summary, y, x, die) {
  if (y.perDie && x.name === "temperature" && summary.chucks.length > 1)
    return [wholeDieCurve(summary, y, die)];
  const byPoint = new Map(die?.rows.filter((row) => row.shown).map((row) => [row.point, row]));
  const laws = Object.entries(summary.overlays).filter(([, { column }]) => column === y.name);
  const describe = (point) => {
    const [row, at] = [byPoint.get(point), summary.bias[x.name][point]];
    const own = row && { ...row.reading(y.name), x: row.reading(x.name).value };
    const lawHere = ([law, { values, fits }]) =>
      die ? { ...row?.law(law), x: own?.x } : { value: values[point], fits, x: at };
    return {
      point,
      label: summary.labels[point],
      x: at,
      xForced: summary.forced[point].includes(x.name),
      stats: statsAt(summary.stats[y.name], point),
      own,
      law: laws.map(lawHere).find(({ value }) => known(value)),
    };
  };
  return summary.curves[x.name].map((curve) => ({ ...curve, points: curve.points.map(describe) }));
}

/** The pairs of parameters [y, x] that the address asks for: one, or else the type's classic plots. */
function plotsAsked({ want, family, summary }, ys, xs) {
  const classicX = summary.plots[0]?.[1];
  const ofLaws = Object.entries(summary.overlays)
    .filter(([law, { fits }]) => fits && CATALOGUE.laws[law]?.x === classicX)
    .map(([, { column }]) => [column, classicX]);
  const classic = [...new Map([...summary.plots, ...ofLaws])].filter(([y]) => ys.includes(y));
  const pairs = ys.includes(want.y) ? [[want.y, classicX]] : classic.length ? classic : [[ys[0], classicX]];
  // Without an emitter area there is no current density, and the current stands in for it.
  const usable = (x) => [want.x, x, x === "jc" && "ic", ...xs].find((name) => xs.includes(name));
  return pairs.map(([y, x]) => [family.parameters[y], family.parameters[usable(x)]]);
}

function noTrend(chosen) {
  const why = "no file gave its bias, so there is no trend. The recipe's names or a manifest can supply it.";
  const passive = [
    "A passive needs none: see its ",
    link({ view: "map" }, "map"),
    ", or a ",
    link({ view: "die" }, "die against frequency"),
    ".",
  ];
  return {
    controls: waferChoosers(chosen),
    cards: [banner(`${chosen.title}: ${why}`, !chosen.entry.fits && passive)],
  };
}

function trendCsv({ family, entry, summary, die }, panels) {
  const ofDie = (x, own = { state: UNMEASURED }) => ({
    ...csvDie(summary.dies[die], summary.sites[die]),
    [`die_${x.name}`]: own.x,
    ...csvReading("die_value", own),
  });
  return panels.flatMap(({ y, x, curves, constant }) => {
    const points = new Map(curves.flatMap((curve) => curve.points).map((p) => [p.point, p]));
    return [...points.values()].map((p) => ({
      ...csvNames(family, entry),
      parameter: y.name,
      unit: y.stored,
      ...csvBias(summary, p.whole ?? p.point),
      [x.name]: p.x,
      ...csvStats(p.stats),
      ...(die >= 0 && ofDie(x, p.own)),
      law: p.law?.fits ? p.law.value : null,
      ...(constant && { note: unmarked(constant) }),
    }));
  });
}

async function trendView() {
  const chosen = await waferSelection();
  const { want, family, entry, summary } = chosen;
  if (!entry.rows) return nothingMeasured(chosen);
  const xs = Object.keys(summary.curves);
  // A law has no bias of its own, but it has a temperature.
  const heated = want.x === "temperature" && summary.chucks.length > 1;
  const ys = Object.keys(summary.stats).filter((name) => heated || !family.parameters[name].law);
  if (!xs.length || !ys.length) return noTrend(chosen);
  const measured = range(summary.dies.length).filter((die) => summary.grades[die] !== GRADE.rejected);
  chosen.alone = measured.length === 1;
  if (chosen.alone) chosen.die = measured[0];
  const die = await loadDie(entry, summary, chosen.die);

  const single = ys.includes(want.y);
  const pairs = plotsAsked(chosen, ys, xs);
  const against = pairs[0][1];
  // Cold sweeps would squeeze the classic plots, and against a current they show only leakage.
  const mixed = new Set(summary.curves[against.name].map((curve) => curve.cold)).size > 1;
  const usual = single && !against.stored.startsWith("A") ? "all" : "active";
  const sweeps = !mixed ? "all" : Object.hasOwn(SWEEPS, want.sweeps) ? want.sweeps : usual;
  const log = (key, otherwise) => (want[key] ? want[key] === "1" : otherwise);
  const panels = pairs.map(([y, x]) => ({
    y,
    x,
    logX: log("logx", x.logX && sweeps !== "cold"),
    logY: log("logy", y.logY),
    constant: constantNote(family, y, x),
    curves: trendCurves(summary, y, x, die).filter(
      (curve) => sweeps === "all" || curve.cold === (sweeps === "cold"),
    ),
  }));

  const [view, target] = chosen.die >= 0 ? ["die", "the die's fit"] : ["map", "the wafer map"];
  const click = (point) =>
    go({ ...selecting(family, entry), view, at: summary.keys[point], p: panels[0].y.name, row: null });
  const hint = `Click a point for ${target} at that bias, or a legend entry to hide its curve. Drag to zoom; double-click to go back.`;
  const name = chosen.name(single ? want.y : "trends", against.name);
  const yOptions = [{ value: "", text: `Classic ${family.label} plots` }, ...parameterOptions(family, ys)];
  const sweepOptions = Object.entries(SWEEPS).map(([value, text]) => ({ value, text }));
  const allLog = panels.every((panel) => panel.logY);
  return {
    controls: [
      waferChoosers(chosen),
      chooser("Parameter", "y", yOptions, single ? want.y : "", (y) => ({
        y: y || null,
        logy: null,
        sweeps: null,
      })),
      againstChooser(family, xs, against),
      mixed && chooser("Sweeps", "sweeps", sweepOptions, sweeps),
      !chosen.alone && dieChooser(summary, chosen.die, "none"),
      summary.laws.length > 0 &&
        summary.chucks.length > 1 &&
        biasChooser(summary, chosen.point, { perDie: true }, "at", "Laws at"),
      toggle("log x", "logx", panels[0].logX),
      toggle("log y", "logy", allLog),
    ],
    cards: [
      chosen.die >= 0 && !die && banner(`The die ${dieName(summary.dies[chosen.die])} has no results.`),
      plotCard(
        "trend",
        trendFigure(chosen, panels),
        { name, csv: () => trendCsv(chosen, panels), click },
        note(hint),
      ),
      lawsCard(chosen, die),
    ],
  };
}
