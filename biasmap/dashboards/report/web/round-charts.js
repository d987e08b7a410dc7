// Smith and polar charts.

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
