// Drawing dies: rectangles with the colour of their value, or with the look of their state.

const MARKS = {
  dot: "circle",
  diamond: "diamond",
  square: "square",
  circle: "circle-open",
  triangle: "triangle-up",
  cross: "cross",
  hourglass: "hourglass",
  bowtie: "bowtie",
  dash: "line-ew",
  x: "x-thin",
};
const COLOUR_SCALE = CATALOGUE.ramp.map((colour, i) => [i / (CATALOGUE.ramp.length - 1), colour]);

const SHADES = 40; // dies are drawn shade by shade, which is much faster than one by one

/** The map's colour at a share of its scale. */
function rampColour(share) {
  const at = clamp(share, 0, 0.9999) * (CATALOGUE.ramp.length - 1);
  const [below, above] = [0, 1].map((i) => channels(CATALOGUE.ramp[Math.floor(at) + i]));
  const mixed = below.map((channel, i) => Math.round(channel + (at % 1) * (above[i] - channel)));
  return `#${mixed.map((channel) => channel.toString(16).padStart(2, "0")).join("")}`;
}

const FRAMES = {
  fails: { label: "outside the limit", line: { color: "#e8450a" }, depth: 0.5 },
  marginal: { label: "within 2σ of the limit", line: { color: "#fff", dash: "2px,3px" }, depth: 1.8 },
};

/** The outlines of cells {x, y, w, h}, drawn `inset` {x, y} inside them. */
function outlines(cells, inset) {
  const side = (centre, size, signs) =>
    cells.flatMap((cell) => signs.map((sign) => cell[centre] + sign * (cell[size] / 2 - inset[centre])));
  return { x: side("x", "w", [-1, 1, 1, -1, -1, NaN]), y: side("y", "h", [-1, -1, 1, 1, -1, NaN]) };
}

/**
 * Cells {x, y, w, h}, on axes whose units are `unit` {x, y} pixels long. A trusted cell has the colour of
 * its `shade`. Its mark moves aside if it is `labelled`.
 */
function drawDies(panel, cells, unit, labelled = false) {
  const size = Math.min(cells[0].w * unit.x, cells[0].h * unit.y);
  const inset = (pixels) => ({ x: pixels / unit.x, y: pixels / unit.y });
  const seam = size > 24 ? 1 : size > 6 ? 0.5 : 0;
  const at = (some, aside) => ({
    mode: "markers",
    x: some.map((c) => c.x + (aside ? c.w / 2 - 8 / unit.x : 0)),
    y: some.map((c) => c.y + (aside ? Math.max(0, c.h / 2 - 8 / unit.y) : 0)),
  });
  const paint = (some, fillcolor) =>
    panel.add({ name: "fill", ...outlines(some, inset(seam)), mode: "none", fill: "toself", fillcolor });
  const frame = (name, some, line, pixels) =>
    panel.add({
      name,
      ...outlines(some, inset(seam + pixels)),
      mode: "lines",
      line: { ...line, simplify: false },
    });
  // What the pointer meets is an unseen square on each cell.
  const targets = (name, some, color) =>
    some[0]?.hover &&
    panel.add({
      ...at(some),
      name,
      many: some.length > 200,
      opacity: 0,
      marker: { symbol: "square", size, color },
      hovertext: some.map((c) => c.hover),
      customdata: some.map((c) => c.target),
    });
  const valued = cells.filter((cell) => trusted(cell.state));
  for (const shade of range(SHADES + 1)) {
    const some = valued.filter((cell) => Math.round(clamp(cell.shade, 0, 1) * SHADES) === shade);
    if (some.length) paint(some, rampColour(shade / SHADES));
  }
  targets("dies", valued, INK);

  CATALOGUE.states.forEach(({ word, fill, mark, ink }, state) => {
    const some = cells.filter((cell) => cell.state === state);
    if (!some.length || !mark) return;
    if (fill) {
      paint(some, fill);
      targets(word, some, fill);
    }
    if (mark === "outline") return frame("outline", some, { color: ink, width: 1 }, 0.5);
    const stroke = { color: ink, width: ["x", "dash", "circle"].includes(mark) ? 1.5 : 0 };
    const small = mark === "dot" ? Math.min(0.34 * size, 7) : Math.min(0.5 * size, fill ? 16 : 11);
    const marker = {
      symbol: MARKS[mark],
      size: small,
      color: ink,
      line: fill ? stroke : { color: INK, width: 0.7 },
    };
    panel.add({ ...at(some, !fill && labelled), marker, many: mark === "dot" && some.length > 200 });
  });
  const width = Math.min(3, size / 6);
  for (const [name, { line, depth }] of Object.entries(FRAMES)) {
    const some = cells.filter((cell) => cell[name]);
    if (some.length) frame(name, some, { ...line, width: depth < 1 ? width : 0.6 * width }, depth * width);
  }
}

/** The key to the states that occur, drawn like the dies themselves. */
function drawKey(fig, cells, top, width) {
  const kinds = CATALOGUE.states.map(({ label }, state) => ({
    label,
    state,
    count: cells.filter((c) => c.state === state).length,
  }));
  for (const [name, { label }] of Object.entries(FRAMES))
    kinds.push({ label, state: MEASURED, [name]: true, count: cells.filter((c) => c[name]).length });
  let [x, y] = [10, 12];
  const keys = kinds
    .filter((kind) => kind.count)
    .map((kind) => {
      const text = `${kind.label} (${kind.count})`;
      const room = 40 + 6.6 * text.length;
      if (x + room > width) [x, y] = [10, y + 22];
      x += room;
      return { ...kind, text, shade: 0.45, x: x - room, y, w: 16, h: 16 };
    });
  const panel = fig.panel(
    { x: 0, y: top, w: width, h: 46 },
    { visible: false, fixedrange: true, range: [0, width] },
    { visible: false, fixedrange: true, range: [46, 0] },
  );
  drawDies(panel, keys, { x: 1, y: 1 });
  panel.add({
    mode: "text",
    x: keys.map((k) => k.x + 13),
    y: keys.map((k) => k.y),
    text: keys.map((k) => k.text),
    textposition: "middle right",
    cliponaxis: false,
  });
}
