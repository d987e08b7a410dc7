// A bias point's measured (dots) and modelled (lines) S-parameters, gains and stability.

const S_NAMES = ["S_11", "S_12", "S_21", "S_22"];
const S_COLOURS = [0, 3, 1, 2].map((i) => CATALOGUE.colours[i]);
const GAINS = { h21: "|<i>h</i><sub>21</sub>|²", u: "<i>U</i>", gmax: "MAG / MSG" };

const GUIDE_LINE = { color: "#9aa3ae", dash: "dot" };

const tinted = (text, colour) => `<span style="color:${colour}">${text}</span>`;
const darker = (colour) => `rgb(${channels(colour).map((channel) => Math.round(0.62 * channel))})`;

function measuredLook(count, colour) {
  return {
    mode: "markers",
    many: true,
    marker: { color: translucent(colour, 0.55), size: count > 110 ? 4.5 : 5.5 },
  };
}

/** A quantity of the measured and the modelled sweep. `of` turns a sweep {ghz, s} into {x, y}. */
function compared(sweeps, name, colour, of, group = name) {
  const [dots, line] = sweeps.map(of);
  const value = (i) =>
    dots.x === sweeps[0].ghz ? number(dots.y[i]) : `${number(dots.x[i])}, ${number(dots.y[i])}j`;
  const hovertext = sweeps[0].ghz.map((at, i) => `${name} at ${number(at)} GHz<br>${value(i)}`);
  const traces = [{ ...dots, ...measuredLook(dots.y.length, colour), legendgroup: group, hovertext }];
  const model = {
    ...line,
    legendgroup: group,
    mode: "lines",
    line: { color: darker(colour), width: 1.2, simplify: false },
  };
  return line ? [...traces, model] : traces;
}

const measuredY = (pairs) => pairs.flatMap(([dots]) => dots.y);
const addAll = (panel, pairs) => pairs.flat().forEach(panel.add);

/** Phases in degrees without jumps of a turn, starting within half a turn of `last`. */
function unwrapped(phases, last) {
  return phases.map((phase) =>
    known(phase) ? (last = phase - 360 * Math.round((phase - last) / 360)) : NaN,
  );
}

function drawRoundCharts(fig, [smithBox, polarBox], sweeps) {
  const largest = range(4).map((k) => extent(sweeps[0].s.map((s) => Math.sqrt(squared(s[k]))))[1] || 1);
  const boost = [1000, 500, 200, 100, 50, 20, 10, 5, 2].find((n) => n * largest[1] <= largest[2]) ?? 1;
  const label = (k) => (k === 1 && boost > 1 ? `${boost} × ` : "") + marked(S_NAMES[k]);
  const locus = (k) => (sweep) => asXy(sweep.s.map((s) => times(s[k], [k === 1 ? boost : 1, 0])));
  const smith = smithPanel(fig, smithBox, clamp(Math.max(largest[0], largest[3]), 1, 2));
  const polar = polarPanel(fig, polarBox, Math.max(largest[1], largest[2]));
  for (const [panel, box, shown] of [
    [smith, smithBox, [0, 3]],
    [polar, polarBox, [2, 1]],
  ]) {
    addAll(
      panel,
      shown.map((k) => compared(sweeps, label(k), S_COLOURS[k], locus(k), marked(S_NAMES[k]))),
    );
    fig.write(shown.map((k) => tinted(label(k), S_COLOURS[k])).join("<br>"), box.x - 50, box.y, {
      font: { size: 14 },
    });
  }
}

function drawMagnitudeAndPhase(fig, [magnitudeBox, phaseBox], sweeps, frequency) {
  const each = (of) =>
    S_NAMES.map((name, k) =>
      compared(sweeps, marked(name), S_COLOURS[k], ({ ghz, s }) => ({
        x: ghz,
        y: of(
          s.map((entry) => entry[k]),
          k,
        ),
      })),
    );
  const start = (k) => sweeps[0].s.map((s) => degrees(s[k])).find(known);
  const magnitudes = each((values) => values.map((value) => decibels(squared(value))));
  const phases = each((values, k) => unwrapped(values.map(degrees), start(k)));
  addAll(
    fig.panel(magnitudeBox, frequency, axis("magnitude (dB)", extent(measuredY(magnitudes)))),
    magnitudes,
  );
  const [low, high] = extent(measuredY(phases));
  const dtick = 45 * 2 ** Math.max(0, Math.ceil(Math.log2((high - low) / 330)));
  addAll(fig.panel(phaseBox, frequency, { ...axis("phase (°)", [low, high]), tick0: 0, dtick }), phases);
}

function drawGains(fig, [gainBox, stabilityBox], sweeps, frequency, { spot, passive }) {
  const figures = sweeps.map(({ ghz, s }) => ({ ghz, gains: s.map(gains) }));
  const of = (name) => (sweep) => ({ x: sweep.ghz, y: sweep.gains.map((g) => g[name]) });
  const colours = (passive ? [5] : [6, 4, 5]).map((i) => CATALOGUE.colours[i]);
  const shown = Object.entries(GAINS).slice(-colours.length); // without gain, h21 and U mean nothing
  const pairs = shown.map(([name, label], i) => compared(figures, label, colours[i], of(name)));
  const logFrequency = axis("frequency (GHz)", extent(sweeps[0].ghz, true), true);
  const gain = fig.panel(gainBox, logFrequency, axis("gain (dB)", extent([0, ...measuredY(pairs)])));
  addAll(gain, pairs);
  gain.heading(shown.map(([, label], i) => tinted(`● ${label}`, colours[i])).join("    "));
  if (known(spot)) gain.upright(spot / 1e9, GUIDE_LINE);

  const pair = compared(figures, "<i>K</i>", colours[0], of("k"));
  const [low, middle, high] = [0.03, 0.5, 0.97].map((share) => quantile(pair[0].y, share));
  const span = [Math.min(0, low), clamp(high, 1.1, Math.max(5, 2 * middle))];
  const stability = fig.panel(stabilityBox, frequency, axis("stability factor <i>K</i>", span));
  addAll(stability, [pair]);
  stability.level(1, GUIDE_LINE);
}

/** `model(frequencies)` gives the circuit's S, and is null if there is none. */
function sweepsFigure(heading, subtitle, f, measured, model, gainOptions) {
  const columns = plotWidth() > 900 ? 3 : 2;
  const rowHeight = clamp((innerHeight - 240) / 2, 290, 380);
  const fig = figure(heading, subtitle, 80 + (6 / columns) * rowHeight);
  const places = boxes(6, columns, fig.width, rowHeight, 80);
  const pairOfBoxes = (i) => (columns === 3 ? [places[i], places[i + 3]] : places.slice(2 * i, 2 * i + 2));
  // The model gets frequencies of its own, so that it is smooth at both ends of the band.
  const [low, high] = extent(f, true);
  const fine = range(49)
    .flatMap((i) => [low + ((high - low) * i) / 48, low * (high / low) ** (i / 48)])
    .sort((a, b) => a - b);
  const sweep = (hz, s) => ({ ghz: hz.map((value) => value / 1e9), s });
  const sweeps = model ? [sweep(f, measured), sweep(fine, model(fine))] : [sweep(f, measured)];
  const frequency = axis("frequency (GHz)", extent(sweeps[0].ghz));
  drawRoundCharts(fig, pairOfBoxes(0), sweeps);
  drawMagnitudeAndPhase(fig, pairOfBoxes(1), sweeps, frequency);
  drawGains(fig, pairOfBoxes(2), sweeps, frequency, gainOptions);

  S_NAMES.map(marked).forEach((name, k) =>
    fig.key(name, { legendgroup: name, mode: "lines", line: { color: S_COLOURS[k], width: 3 } }),
  );
  fig.key("measured", measuredLook(f.length, FAINT));
  if (model) fig.key("model", { mode: "lines", line: { color: INK, width: 1.2 } });
  fig.legend(0, 50, { orientation: "h" });
  return fig;
}

function sweepsCsv(f, measured, model) {
  const columns = (s, suffix) => [
    ...["s11", "s12", "s21", "s22"].flatMap((name, k) => [
      [`${name}_re${suffix}`, s[k][0]],
      [`${name}_im${suffix}`, s[k][1]],
    ]),
    ...Object.entries(gains(s)).map(([name, value]) => [
      `${name}${name === "k" ? "" : "_db"}${suffix}`,
      value,
    ]),
  ];
  return f.map((frequency, i) =>
    Object.fromEntries([
      ["frequency", frequency],
      ...columns(measured[i], ""),
      ...(model ? columns(model[i], "_model") : []),
    ]),
  );
}
