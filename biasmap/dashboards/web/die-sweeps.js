// A bias point's measured (dots) and modelled (lines) S-parameters, gains and stability.

const S_NAMES = ["S_11", "S_12", "S_21", "S_22"];
const S_COLOURS = [0, 3, 1, 2].map((i) => CATALOGUE.colours[i]);
const GAINS = { h21: "|<i>h</i><sub>21</sub>|²", u: "<i>U</i>", gmax: "MAG / MSG" };

const arc = (point, steps = 60) => [...range(steps + 1).map((i) => point(i / steps)), [NaN, NaN]];
const circle = (radius, centre = 0) =>
  arc((t) => [centre + radius * Math.cos(2 * Math.PI * t), radius * Math.sin(2 * Math.PI * t)]);
const asXy = (points) => ({ x: points.map((p) => p[0]), y: points.map((p) => p[1]) });

/** A square panel with a grid of `lines` and `labels` [x, y, text]. It is Cartesian, so |S| may pass 1. */
function roundPanel(fig, box, reach, rim, lines, labels) {
  const side = Math.min(box.w + 40, box.h + 44);
  const hidden = { visible: false, range: [-1.04 * reach, 1.04 * reach] };
  const panel = fig.panel({ x: box.x + (box.w - side) / 2, y: box.y, w: side, h: side }, hidden, hidden);
  panel.add({ ...asXy(lines), mode: "lines", line: { color: "#dde1e7", width: 1, simplify: false } });
  panel.add({ ...asXy(circle(rim)), mode: "lines", line: { color: "#9aa3ae", width: 1, simplify: false } });
  panel.add({
    ...asXy(labels),
    text: labels.map((l) => l[2]),
    mode: "text",
    textposition: "top right",
    textfont: { size: 10, color: "#8a929d" },
    cliponaxis: false,
  });
  return panel;
}

function smithPanel(fig, box, reach) {
  const reflection = (z) => over(less(z, ONE), plus(z, ONE));
  const steps = [0.2, 0.5, 1, 2, 5];
  const resistances = steps.flatMap((r) => circle(1 / (1 + r), r / (1 + r)));
  const reactances = [0, ...steps, ...steps.map((x) => -x)].flatMap((x) =>
    arc((t) => reflection([(1 + Math.abs(x)) * Math.tan(1.5707 * t), x]), 30),
  );
  return roundPanel(
    fig,
    box,
    reach,
    1,
    [...resistances, ...reactances],
    steps.map((r) => [...reflection([r, 0]), short(Z0 * r)]),
  );
}

function polarPanel(fig, box, largest) {
  const step = roundStep(largest / 4);
  const radii = range(Math.ceil(largest / step)).map((i) => (i + 1) * step);
  const rim = radii.at(-1);
  const spokes = range(6).flatMap((i) =>
    arc((t) => [Math.cos, Math.sin].map((f) => rim * (2 * t - 1) * f((i * Math.PI) / 6)), 1),
  );
  return roundPanel(
    fig,
    box,
    rim,
    rim,
    [...radii.flatMap((r) => circle(r)), ...spokes],
    radii.map((r) => [r * 0.707, -r * 0.707, short(r)]),
  );
}

/** Phases without jumps, starting within half a turn of `near`. */
function unwrapped(phases, near) {
  let last = known(near) ? near : phases.find(known);
  return phases.map((phase) =>
    known(phase) ? (last = phase - 360 * Math.round((phase - last) / 360)) : NaN,
  );
}

function sweepsFigure(heading, subtitle, f, measured, model, spot) {
  const columns = plotWidth() > 900 ? 3 : 2;
  const rowHeight = Math.min(380, Math.max(290, (innerHeight - 240) / 2));
  const fig = figure(heading, subtitle, 80 + (6 / columns) * rowHeight);
  const places = boxes(6, columns, fig.width, rowHeight, 80);
  const [smithBox, magnitudeBox, gainBox, polarBox, phaseBox, stabilityBox] =
    columns === 3 ? places : [0, 2, 4, 1, 3, 5].map((i) => places[i]);
  const ghz = f.map((hz) => hz / 1e9);
  const size = f.length > 120 ? 3.5 : 5;
  const pair = (panel, name, color, [dots, line], group = name) => {
    const hovertext = ghz.map(
      (at, i) =>
        `${name} at ${number(at)} GHz<br>${dots.x === ghz ? number(dots.y[i]) : `${number(dots.x[i])}, ${number(dots.y[i])}j`}`,
    );
    panel.add({
      ...dots,
      legendgroup: group,
      mode: "markers",
      marker: { size, color, opacity: 0.55 },
      hovertext,
    });
    if (line)
      panel.add({ ...line, legendgroup: group, mode: "lines", line: { color, width: 1.5, simplify: false } });
  };
  const both = (of) => [measured, model].filter(Boolean).map(of);
  const largest = (k) => extent(measured.map((s) => Math.sqrt(squared(s[k]))))[1] || 1;
  const against = (values) => values.map((y) => ({ x: ghz, y }));
  const frequency = axis("frequency (GHz)", extent(ghz));
  const [s11, s12, s21, s22] = S_NAMES.map(marked);
  const tinted = (text, colour) => `<span style="color:${colour}">${text}</span>`;

  const smith = smithPanel(fig, smithBox, Math.min(2, Math.max(1, largest(0), largest(3))));
  const polar = polarPanel(fig, polarBox, Math.max(largest(1), largest(2)));
  const boost = [1000, 500, 200, 100, 50, 20, 10, 5, 2].find((n) => n * largest(1) <= largest(2)) ?? 1;
  fig.write(`${tinted(s11, S_COLOURS[0])}<br>${tinted(s22, S_COLOURS[3])}`, smithBox.x - 50, smithBox.y, {
    font: { size: 14 },
  });
  fig.write(
    `${tinted(s21, S_COLOURS[2])}<br>${tinted(`${boost > 1 ? `${boost} × ` : ""}${s12}`, S_COLOURS[1])}`,
    polarBox.x - 50,
    polarBox.y,
    { font: { size: 14 } },
  );
  const magnitudes = range(4).map((k) => both((sweep) => sweep.map((s) => decibels(squared(s[k])))));
  const phases = range(4).map((k) => {
    const [dots, line] = both((sweep) => sweep.map((s) => degrees(s[k])));
    // Noise would make the measured phase slip by turns, so it follows the model's.
    const smooth = line && unwrapped(line, dots.find(known));
    return line ? [dots.map((phase, i) => unwrapped([phase], smooth[i])[0]), smooth] : [unwrapped(dots)];
  });
  const magnitude = fig.panel(
    magnitudeBox,
    frequency,
    axis("magnitude (dB)", extent(magnitudes.flatMap((m) => m[0]))),
  );
  const phase = fig.panel(phaseBox, frequency, {
    ...axis("phase (°)", extent(phases.flatMap((p) => p[0]))),
    tick0: 0,
    dtick: 90,
  });
  range(4).forEach((k) => {
    const [name, colour] = [marked(S_NAMES[k]), S_COLOURS[k]];
    const factor = [k === 1 ? boost : 1, 0];
    pair(
      k % 3 ? polar : smith,
      factor[0] > 1 ? `${boost} × ${name}` : name,
      colour,
      both((sweep) => asXy(sweep.map((s) => times(s[k], factor)))),
      name,
    );
    pair(magnitude, name, colour, against(magnitudes[k]));
    pair(phase, name, colour, against(phases[k]));
    fig.key(name, { legendgroup: name, mode: "lines", line: { color: colour, width: 3 } });
  });

  const figures = both((sweep) => sweep.map(gains));
  const of = (name) => figures.map((sweep) => sweep.map((g) => g[name]));
  const logFrequency = axis("frequency (GHz)", extent(ghz, true), true);
  const gain = fig.panel(
    gainBox,
    logFrequency,
    axis("gain (dB)", extent([0, ...Object.keys(GAINS).flatMap((name) => of(name)[0])])),
  );
  const gainColours = [6, 4, 5].map((i) => CATALOGUE.colours[i]);
  Object.entries(GAINS).forEach(([name, label], i) => pair(gain, label, gainColours[i], against(of(name))));
  gain.heading(
    Object.values(GAINS)
      .map((label, i) => tinted(`● ${label}`, gainColours[i]))
      .join("    "),
  );
  if (known(spot)) gain.upright(spot / 1e9, { color: "#9aa3ae", dash: "dot" });
  const k = of("k");
  const stability = fig.panel(
    stabilityBox,
    frequency,
    axis("stability factor <i>K</i>", [
      Math.min(0, quantile(k[0], 0.03)),
      Math.max(1.1, quantile(k[0], 0.97)),
    ]),
  );
  pair(stability, "<i>K</i>", CATALOGUE.colours[6], against(k));
  stability.level(1, { color: "#9aa3ae", dash: "dot" });

  fig.key("measured", { mode: "markers", marker: { size: 6, color: FAINT, opacity: 0.6 } });
  if (model) fig.key("model", { mode: "lines", line: { color: FAINT, width: 1.5 } });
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
