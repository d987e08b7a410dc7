// What a comparison sets side by side. A member is {name, family, entries} and perhaps a site or a curve.

const COMPARED = {
  wafer: "wafers",
  lot: "lots",
  device: "devices",
  site: "sites",
  temperature: "temperatures",
};

/** For each of COMPARED its members, around the chosen wafer and `curve`. */
function membersOf({ family, entry, summary }, y, x, curve) {
  const measured = family.entries.filter(({ rows }) => rows > 0);
  const ofLot = (lot) => measured.filter((other) => other.lot === lot);
  const alike = CATALOGUE.families.filter(({ parameters }) =>
    [y, x].every((p) => parameters[p.name]?.stored === p.stored),
  );
  const here = { family, entries: [entry] };
  const hot =
    x.name === "temperature"
      ? []
      : summary.curves[x.name].filter((own) => own.joined && own.sweep === curve.sweep);
  return {
    wafer: (ofLot(entry.lot).length > 1 ? ofLot(entry.lot) : measured).map((own) => ({
      name: `${own.lot} / ${own.wafer}`,
      family,
      entries: [own],
    })),
    lot: [...new Set(measured.map(({ lot }) => lot))].map((lot) => ({
      name: `lot ${lot}`,
      family,
      entries: ofLot(lot),
    })),
    device: alike.map((other) => {
      const beside = sameWafer(other, entry);
      const own = beside?.rows ? beside : other.entries.findLast(({ rows }) => rows > 0);
      return {
        name: other.device + (own === beside ? "" : ` (${own.lot} / ${own.wafer})`),
        family: other,
        entries: [own],
      };
    }),
    site: summary.shape.names.map((site) => ({ name: `site ${site}`, ...here, site })),
    temperature: hot.map((own) => ({
      name: `${short(Object.fromEntries(own.held).temperature)} °C`,
      ...here,
      curve: own,
    })),
  };
}

/** A wafer's curve that stands for the chosen one. Another device may have none like it, and then shows that of its peak. */
function likeCurve(chosen, wanted, member, entry, summary, x) {
  const curves = summary.curves[x.name] ?? [];
  const points = new Set(
    member.family === chosen.family ? wanted.points.map((point) => chosen.entry.shared[point]) : [],
  );
  return (
    member.curve ??
    curves.find(({ label }) => label === wanted.label) ??
    curves.find(
      (own) => 2 * own.points.filter((point) => points.has(entry.shared[point])).length > own.points.length,
    ) ??
    (member.family === chosen.family ? null : usualCurve(summary, x))
  );
}

function usualCurve(summary, x) {
  const curves = summary.curves[x.name] ?? [];
  return curves.find(({ points }) => points.includes(summary.peak)) ?? curves[0];
}

const sizeFactor = (summary, p) => (p.power ? summary.size.value ** p.power : 1);

function scaledStats(stats, factor) {
  const scaled = ([name, value]) => [
    name,
    name === "dies" || name === "state" || value == null ? value : value * factor,
  ];
  return Object.fromEntries(Object.entries(stats).map(scaled));
}

/** The member's curve with its points as `trendCurves` gives them, or null if it has none. */
async function memberCurve(chosen, wanted, member, y, x) {
  const summaries = await Promise.all(member.entries.map((entry) => load(entry, "summary")));
  const parts = member.entries
    .map((entry, i) => ({
      entry,
      summary: summaries[i],
      curve: likeCurve(chosen, wanted, member, entry, summaries[i], x),
    }))
    .filter(
      ({ summary, curve }) => curve && y.name in summary.stats && (!y.size || summary.size?.unit === y.size),
    );
  if (!parts.length) return null;
  // The statistics of one whole wafer are at hand. A site's or a lot's come from the dies.
  const atHand = parts.length === 1 && member.site === undefined;
  const files = atHand ? [] : await Promise.all(parts.map(({ entry }) => load(entry, y.name)));
  const shared = new Set(
    parts.flatMap(({ entry, curve }) => curve.points.map((point) => entry.shared[point])),
  );
  const points = [...shared].map((at) => {
    const here = parts
      .map((part, i) => ({ ...part, file: files[i], point: part.entry.shared.indexOf(at) }))
      .filter(({ point }) => point >= 0);
    const readingsOf = ({ summary, file, point }) =>
      readingsAt(file, y.perDie ? summary.whole[point] : point)
        .filter(({ die }) => member.site === undefined || summary.sites[die] === member.site)
        .map(({ value, state }) => ({ value: value * sizeFactor(summary, y), state }));
    const [{ summary, point }] = here;
    return {
      label: summary.labels[point],
      who: `<b>${escaped(member.name)}</b><br>`,
      bias: csvBias(summary, point),
      x: quantile(
        here.map((own) => (own.summary.bias[x.name][own.point] ?? NaN) * sizeFactor(own.summary, x)),
        0.5,
      ),
      xForced: summary.forced[point].includes(x.name),
      stats: atHand
        ? scaledStats(statsAt(summary.stats[y.name], point), sizeFactor(summary, y))
        : statsOf(here.flatMap(readingsOf)),
    };
  });
  if (parts.length > 1) points.sort((a, b) => a.x - b.x);
  const { joined, label } = parts[0].curve;
  const otherSweep = member.family !== chosen.family && label !== wanted.label;
  return {
    label: member.name,
    key: escaped(member.name) + (otherSweep ? `<br>${marked(label)}` : ""),
    joined,
    points,
  };
}
