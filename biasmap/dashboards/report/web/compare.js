// How do they differ? One trend of several wafers, lots, devices, sites or temperatures.

const MOST_BANDS = 7; // more would hide the curves

function compareFigure(title, subtitle, panel) {
  const fig = figure(title, subtitle, clamp(innerHeight - 240, 480, 690));
  const [box] = boxes(1, 1, fig.width - 265, fig.height - 56);
  trendKeys(fig, [panel], drawTrend(fig, box, panel, false), "", panel.curves.length);
  fig.legend(fig.width - 260, 72);
  return fig;
}

function compareCsv(by, { y, x, curves }) {
  return curves.flatMap(({ label, points }) =>
    points.map((point) => ({
      [by]: label,
      parameter: y.name,
      unit: y.stored,
      ...point.bias,
      [x.name]: point.x,
      ...(x.power && { [`${x.name}_unit`]: x.stored }),
      ...csvStats(point.stats),
    })),
  );
}

async function compareView() {
  const chosen = await waferSelection();
  const { want, family, entry, summary } = chosen;
  if (!entry.rows) return nothingMeasured(chosen);
  const xs = Object.keys(summary.curves);
  const ys = Object.keys(summary.stats).filter((name) => !family.parameters[name].law);
  if (!xs.length) return noTrend(chosen);
  const [plain] = plotsAsked(chosen, ys, xs);
  const sized = want.sized === "1" && Boolean(summary.size);
  const [y, x] = plain.map((p) => (sized ? { ...p, ...p.sized, size: summary.size.unit } : p));

  const sweeps = summary.curves[x.name];
  const wanted = sweeps.find(({ label }) => label === want.sweep) ?? usualCurve(summary, x);
  const everyone = membersOf(chosen, ...plain, wanted);
  const offered = Object.keys(COMPARED).filter((name) => everyone[name].length > 1);
  const by = offered.includes(want.by) ? want.by : (offered[0] ?? "wafer");
  const found = await Promise.all(everyone[by].map((member) => memberCurve(chosen, wanted, member, y, x)));
  const banded = ({ points }) => found.length <= MOST_BANDS && points.some(({ stats }) => stats.dies > 1);
  const colours = palette(found.length);
  const curves = found
    .map((curve, i) => curve && { ...curve, colour: colours[i], banded: banded(curve) })
    .filter(Boolean);
  const lacking = everyone[by].filter((_, i) => !found[i]).map(({ name }) => name);

  const log = (key, otherwise) => (want[key] ? want[key] === "1" : otherwise);
  const panel = {
    y,
    x,
    curves,
    logX: log("logx", x.logX && !wanted.cold),
    logY: log("logy", y.logY),
    constant: constantNote(family, y, x),
  };
  const sweep = by === "temperature" ? wanted.sweep : wanted.label;
  const title = `${marked(y.symbol)} against ${marked(x.symbol)}${wanted.held.length && sweep ? ` at ${marked(sweep)}` : ""}`;
  const whose =
    by === "device"
      ? ""
      : by === "site" || by === "temperature"
        ? chosen.title
        : `${family.device} (${family.label})`;
  const subtitle = `${whose}${whose && ": "}${counted(curves.length, by)}, each the median of its dies`;
  const listed = sweeps.filter(
    (own) =>
      by !== "temperature" ||
      own === wanted ||
      (own.sweep !== wanted.sweep && own === sweeps.find(({ sweep: other }) => other === own.sweep)),
  );
  const sweepOptions = listed.map((own) => ({
    value: own.label,
    text: unmarked((by === "temperature" && own.sweep) || own.label),
  }));
  const saved = { name: `${family.device}_${y.name}_${x.name}_by_${by}`, csv: () => compareCsv(by, panel) };
  return {
    controls: [
      waferChoosers(chosen),
      offered.length > 0 &&
        chooser(
          "Compare",
          "by",
          offered.map((value) => ({ value, text: COMPARED[value] })),
          by,
        ),
      chooser("Parameter", "y", parameterOptions(family, ys), y.name, (name) => ({ y: name, logy: null })),
      againstChooser(family, xs, x),
      chooser("Sweep", "sweep", sweepOptions, wanted.label),
      summary.size &&
        toggle(summary.size.unit === "m" ? "per gate width" : "per emitter area", "sized", sized),
      toggle("log x", "logx", panel.logX),
      toggle("log y", "logy", panel.logY),
    ],
    cards: [
      !offered.length &&
        banner("This report has no other wafer, device, site or temperature to compare it with."),
      lacking.length > 0 &&
        banner(
          `Left out, for lack of this ${sized ? "sweep, parameter or size" : "sweep or parameter"}: ${lacking.join(", ")}.`,
        ),
      plotCard(
        "compare",
        compareFigure(title, subtitle, panel),
        saved,
        note("Click a legend entry to hide its curve, or double-click to see it alone."),
      ),
    ],
  };
}
