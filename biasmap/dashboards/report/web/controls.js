// The lists by which views choose a device, a wafer, a parameter, a bias and a die.

function deviceChooser({ want, family, entry }) {
  const { families } = CATALOGUE;
  const options = families.map((f, i) => ({ value: i, text: `${f.device} (${f.label})` }));
  // The address keeps only what the other device has too.
  const change = (i) => {
    const [other, next] = [families[i], nearestEntry(families[i], entry)];
    const kept = (key, among) => [key, Object.hasOwn(among, want[key]) ? want[key] : null];
    return {
      ...selecting(other, next),
      ...Object.fromEntries([
        ...["p", "y", "x", "xp"].map((key) => kept(key, other.parameters)),
        kept("at", other.pointOfKey),
      ]),
      ...(other.type !== family.type && { logx: null, logy: null, sweep: null }),
      ...(!sameWafer(other, entry) && { die: null }),
      ...Object.fromEntries(["row", "site", "only", "xdevice", "xat"].map((key) => [key, null])),
    };
  };
  return chooser("Device", "device", options, families.indexOf(family), change);
}

function waferChoosers(chosen) {
  const { family, entry } = chosen;
  const options = family.entries.map((e, i) => ({ value: i, text: `${e.lot} / ${e.wafer}` }));
  const change = (i) => ({ ...selecting(family, family.entries[i]), row: null });
  return [
    deviceChooser(chosen),
    chooser("Lot / wafer", "wafer", options, family.entries.indexOf(entry), change),
  ];
}

function parameterOptions(family, names) {
  return names.map((name) => {
    const { symbol, description, group } = family.parameters[name];
    return { value: name, text: `${unmarked(symbol)}: ${description.split(/[,:]/)[0]}`, group };
  });
}

/** The places of a wafer's summary or of a family. A parameter of the whole die has only temperatures. */
function biasChooser({ keys, labels, biases }, point, parameter, key = "at", label = "Temperature") {
  if (parameter.perDie) {
    const name = (own) => (known(celsiusOf(own)) ? `${short(celsiusOf(own))} °C` : "one value per die");
    const byName = new Map([...keys.slice(0, biases), keys[point]].map((own) => [name(own), own]));
    const options = [...byName].map(([text, value]) => ({ value, text }));
    return chooser(options.length > 1 ? label : "Bias", key, options, keys[point]);
  }
  const group = (i) => keys.length > biases && (i < biases ? "Measured bias" : "Each die at its own bias");
  const options = keys.map((value, i) => ({ value, text: unmarked(labels[i]) || "none", group: group(i) }));
  return chooser("Bias", key, [...options.slice(biases), ...options.slice(0, biases)], keys[point]);
}

function againstChooser(family, names, x) {
  const options = parameterOptions(family, names).map(({ value, text }) => ({ value, text }));
  return chooser("Against", "x", options, x.name, (name) => ({ x: name, logx: null, sweep: null }));
}

/** A transistor's option is "x,y", and "x,y,site" where it has one. */
function dieChooser(summary, die, none) {
  const remark = (i) => ["", " (flagged)", " (no result)"][summary.grades[i]];
  const options = summary.dies.map((position, i) => ({
    value: [...position, ...(summary.sites[i] ? [summary.sites[i]] : [])].join(),
    text: transistorName(position, summary.sites[i]) + remark(i),
  }));
  const all = none ? [{ value: "", text: none }, ...options] : options;
  return chooser("Die x, y", "die", all, options[die]?.value ?? "", dieKeys);
}

/** The address's keys for such an option. */
const dieKeys = (value) => ({
  die: value.split(",", 2).join() || null,
  site: value.split(",").slice(2).join() || null,
  row: null,
});

/** What a view shows of a device without any row. */
function nothingMeasured(chosen) {
  const lines = chosen.entry.reasons.map(({ reason, count }) => `${counted(count, "reject")}: ${reason}`);
  const advice = ["The ", link({ view: "overview", open: 1 }, "overview"), " lists all rejects."];
  const cards = [
    banner(el("strong", {}, `${chosen.title} has no results.`), ...lines, lines.length > 0 && advice),
  ];
  return { controls: waferChoosers(chosen), cards };
}
