// Do I believe it? One die at one bias: its fit, its elements, and their flatness over frequency.

function circuitDrawing({ family, summary }, row) {
  const svg = new DOMParser().parseFromString(summary.circuit, "image/svg+xml").documentElement;
  for (const group of svg.querySelectorAll("[data-element]")) {
    const p = family.parameters[group.dataset.element];
    const { value, state } = row.reading(group.dataset.element);
    group.querySelector(".value").textContent = p ? bracketed(quantity(value, p, 3), state) : "–";
    group.classList.toggle("doubt", !trusted(state));
  }
  return el("div", { class: "drawing" }, svg);
}

function elementsCard(chosen, row, at, name, fitted) {
  const { family, entry, summary, die } = chosen;
  const all = Object.keys(summary.stats)
    .map((key) => family.parameters[key])
    .filter((p) => !p.law);
  const listed = all.filter((p) => p.group !== "Bias" && (fitted || known(row.reading(p.name).value)));
  const several = summary.dies.length > 1;
  const rows = listed.map((p) => {
    const { value, sigma, state } = row.reading(p.name);
    const stats = statsAt(summary.stats[p.name], p.perDie ? summary.whole[row.point] : row.point);
    const look = { class: trusted(state) ? null : "doubt" };
    const [text, error = ""] = (state === FIXED ? quantity(value, p) : measurement(value, sigma, p)).split(
      " ± ",
    );
    return [
      [
        el("a", { href: address({ view: "map", p: p.name }), title: p.description }, rich(p.symbol)),
        !fitted && el("small", {}, ` ${p.description.split(",")[0]}`),
      ],
      el("span", look, bracketed(error ? `${text} ± ${error}` : text, state)),
      ...(several
        ? [el("span", { class: "faint" }, stats.state === MEASURED ? quantity(stats.median, p) : "–")]
        : []),
      el(
        "span",
        { class: trusted(state) ? "warn" : "doubt" },
        state > CAUTION && state !== NO_VALUE && CATALOGUE.states[state].label,
      ),
    ];
  });
  const csv = () =>
    all.map((p) => ({
      ...csvNames(family, entry),
      ...csvDie(summary.dies[die], summary.sites[die]),
      parameter: p.name,
      ...csvReading("value", row.reading(p.name)),
      unit: p.stored,
      state: CATALOGUE.states[row.reading(p.name).state].word,
    }));
  const bias = all
    .filter((p) => p.group === "Bias" && known(row.reading(p.name).value))
    .map((p) => `${p.symbol} = ${quantity(row.reading(p.name).value, p)}`);
  const columns = [left(""), "Value ± σ", ...(several ? ["Wafer median"] : []), left("")];
  return card(
    "elements",
    { name: `${name}_elements`, csv },
    el("h2", {}, fitted ? "Elements" : "Values", el("small", {}, at)),
    el(
      "div",
      { class: "columns" },
      fitted && circuitDrawing(chosen, row),
      el("div", {}, table(columns, rows, { class: "wide compact" })),
    ),
    note(
      bias.length > 0 && ["Measured at ", rich(bias.join(", ")), ". "],
      `File: ${row.source}${row.block ? `, block ${row.block}` : ""}. `,
      provenanceText({
        ...summary,
        provenance: { ...summary.provenance, deembedding: [row.steps] },
        spot: [row.spot, row.spot, row.spot],
      }),
    ),
  );
}

function flagsBanner(family, row) {
  const symbol = (name) => family.parameters[name]?.symbol ?? name;
  const undetermined = row.flags
    .filter((flag) => flag.startsWith("undetermined:"))
    .map((flag) => flag.split(":")[1]);
  const others = row.flags.filter((flag) => !flag.startsWith("undetermined:"));
  const lines = others.map((flag) => [
    el("strong", {}, flag),
    flagMeaning(flag) && `: ${flagMeaning(flag)}.`,
  ]);
  if (undetermined.length)
    lines.push([
      el("strong", {}, "undetermined"),
      ": the data do not determine ",
      rich(undetermined.map(symbol).join(", ")),
      ".",
    ]);
  return lines.length > 0 && banner(...lines);
}

async function dieRejects({ entry, summary, die }) {
  if (!summary.rejectedOn.includes(die)) return null;
  const rejects = (await load(entry, "rejects")).filter(
    (r) => [r.die_x, r.die_y].join() === summary.dies[die].join(),
  );
  const heading = el("h2", {}, `Rejects of the die ${dieName(summary.dies[die])}`);
  return card("die-rejects", { name: "rejects", csv: () => rejects }, heading, rejectsTable(rejects));
}

/** The good die nearest the wafer's centre. */
function centralDie({ dies, grades }) {
  const centre = [0, 1].map((k) => sum(dies.map((position) => position[k])) / dies.length);
  const distance = (i) => Math.hypot(dies[i][0] - centre[0], dies[i][1] - centre[1]);
  return range(dies.length).sort((a, b) => grades[a] - grades[b] || distance(a) - distance(b))[0];
}

async function dieView() {
  const chosen = await waferSelection();
  const { want, family, entry, summary } = chosen;
  if (!summary.dies.length) return nothingMeasured(chosen);
  if (chosen.die < 0) chosen.die = centralDie(summary);
  const controls = [waferChoosers(chosen), dieChooser(summary, chosen.die)];
  const [die, rejects] = await Promise.all([loadDie(entry, summary, chosen.die), dieRejects(chosen)]);
  const place = `die ${transistorName(summary.dies[chosen.die], summary.sites[chosen.die])}`;
  if (!die)
    return {
      controls: controls.flat(),
      cards: [banner(`${chosen.title}: the ${place} has no results.`), rejects],
    };

  // A bias that was measured again has further rows, which the address numbers from 1.
  const rows = die.rows.toSorted((a, b) => a.point - b.point || b.shown - a.shown);
  const repeat = (row) => rows.filter((other) => other.point === row.point).indexOf(row);
  const point = summary.nearest[chosen.point - summary.biases]?.[chosen.die] ?? chosen.point;
  const here = rows.filter((row) => row.point === point);
  const row = here[want.row] ?? here[0] ?? rows[0];
  const options = rows.map((r, value) => ({
    value,
    text:
      (unmarked(summary.labels[r.point]) || "none") +
      (r.flags.includes("superseded") ? " (superseded)" : repeat(r) ? " (repeated)" : "") +
      (r.flags.includes("poor_fit") ? " (poor fit)" : ""),
  }));
  controls.push(
    chooser("Bias", "at", options, rows.indexOf(row), (i) => ({
      at: summary.keys[rows[i].point],
      row: repeat(rows[i]) || null,
    })),
  );

  const [f, measured] = [row.f(), row.s()];
  const fitted = Object.keys(family.circuit.elements).some((name) => known(row.reading(name).value));
  const model = fitted ? (hz) => modelS(family.circuit, (name) => row.reading(name).value, hz) : null;
  const label = summary.labels[row.point];
  const error = fitted ? `: fit error ${percent(row.reading("fit_error").value)}` : "";
  const heading = escaped(place.replace("d", "D")) + (label && ` at ${marked(label)}`) + error;
  const name = chosen.name(
    `x${summary.dies[chosen.die].join("_y")}${summary.sites[chosen.die] && `_${summary.sites[chosen.die]}`}`,
    summary.keys[row.point].replace(/=/g, ""),
  );
  const thinned =
    f.length < row.measuredFrequencies &&
    ` The report holds ${f.length} of the ${row.measuredFrequencies} frequencies; biasmap export writes all.`;
  const steps = row.steps.split("+").filter((step) => step !== "none" && step !== "saturation");
  const origin = steps.length ? `de-embedded (${steps.join(", ")})` : "as measured, not de-embedded";
  const twoport = "s21_db" in summary.stats;
  const sweeps = sweepsFigure(
    heading,
    `${chosen.title}: S-parameters at 50 Ω, ${origin}`,
    f,
    measured,
    model,
    {
      spot: row.spot,
      passive: twoport && !known(row.reading("h21_db").value),
    },
  );
  const direct = twoport ? piCurves(row) : fitted ? row.direct() : [];
  const subtitle = [chosen.title, place, unmarked(label)].filter(Boolean).join(", ");
  const dotted = twoport ? "the spot frequency" : "where f_T and f_max are taken";
  return {
    controls,
    cards: [
      !here.length &&
        banner(["This die has no result at ", rich(summary.labels[point]), ", so another bias is shown."]),
      flagsBanner(family, row),
      plotCard(
        "sweeps",
        sweeps,
        { name: `${name}_s`, csv: () => sweepsCsv(f, measured, model?.(f)) },
        note(known(row.spot) && rich(`The dotted line among the gains is ${dotted}.`), thinned),
      ),
      (fitted || twoport) && elementsCard(chosen, row, [place, label && [", ", rich(label)]], name, fitted),
      direct.length > 0 &&
        plotCard(
          "flatness",
          flatnessFigure(subtitle, family, row, direct, twoport && row.spot),
          { name: `${name}_direct`, csv: () => flatnessCsv(row, direct) },
          note(
            twoport
              ? "The values are stored at the dotted line. An arm's C or L changes its sign where it resonates."
              : "Where the circuit describes the device, these are flat. They scatter where an element hardly affects S, and some closed forms hold only toward one end of the band.",
          ),
        ),
      rejects,
    ],
  };
}
