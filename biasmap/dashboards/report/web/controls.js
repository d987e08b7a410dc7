// The lists by which views choose a device, a wafer, a parameter, a bias and a die.

function deviceChooser({ family, entry }) {
  const { families } = CATALOGUE;
  const options = families.map((f, i) => ({ value: i, text: `${f.device} (${f.label})` }));
  return chooser("Device", "device", options, families.indexOf(family), (i) => ({
    ...selecting(families[i], entry),
    ...(families[i].type === family.type
      ? {}
      : { p: null, at: null, y: null, x: null, logx: null, logy: null }),
    row: null,
  }));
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

function biasChooser(keys, labels, point, parameter) {
  if (parameter?.perDie) return chooser("Bias", "at", [{ value: "", text: "one value per die" }], "");
  const options = keys.map((value, i) => ({ value, text: unmarked(labels[i]) }));
  return chooser("Bias", "at", options, keys[point]);
}

function dieChooser(summary, die, none) {
  const remark = (i) => ["", " (flagged)", " (rejected)"][summary.grades[i]];
  const options = summary.dies.map((position, i) => ({
    value: position.join(),
    text: dieName(position) + remark(i),
  }));
  const all = none ? [{ value: "", text: none }, ...options] : options;
  return chooser("Die x, y", "die", all, summary.dies[die]?.join() ?? "", (value) => ({
    die: value || null,
    row: null,
  }));
}

/** What a view shows of a device without any row. */
function nothingMeasured(chosen) {
  const lines = chosen.entry.reasons.map(({ reason, count }) => `${counted(count, "reject")}: ${reason}`);
  const advice = ["The ", link({ view: "overview", open: 1 }, "overview"), " lists all rejects."];
  const cards = [
    banner(el("strong", {}, `${chosen.title} has no results.`), ...lines, lines.length > 0 && advice),
  ];
  return { controls: waferChoosers(chosen), cards };
}
