// Drawing dies: squares with the colour of their value, or with the look of their state.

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

const SHADES = 40; // a large wafer's dies are drawn shade by shade, which is much faster than one by one

/** The map's colour at a share of its scale. */
function rampColour(share) {
  const at = clamp(share, 0, 0.9999) * (CATALOGUE.ramp.length - 1);
  const [below, above] = [0, 1].map((i) => channels(CATALOGUE.ramp[Math.floor(at) + i]));
  return `rgb(${below.map((channel, i) => Math.round(channel + (at % 1) * (above[i] - channel)))})`;
}

/** Squares of `size` pixels. A trusted cell has the colour of its `shade`, and its mark moved to a `corner`. */
function drawDies(panel, cells, size, corner = 0) {
  const at = (some, shift = 0) => ({
    mode: "markers",
    x: some.map((c) => c.x + shift),
    y: some.map((c) => c.y + shift),
  });
  const squares = (name, some, look, many) =>
    panel.add({
      ...at(some),
      name,
      many,
      marker: { symbol: "square", size, ...look },
      ...(some[0].hover && { hovertext: some.map((c) => c.hover), customdata: some.map((c) => c.target) }),
    });
  const valued = cells.filter((cell) => trusted(cell.state));
  if (valued.length > 200) {
    for (const shade of range(SHADES + 1)) {
      const some = valued.filter((cell) => Math.round(clamp(cell.shade, 0, 1) * SHADES) === shade);
      if (some.length) squares("dies", some, { color: rampColour(shade / SHADES) }, true);
    }
  } else if (valued.length) squares("dies", valued, { color: valued.map((cell) => rampColour(cell.shade)) });

  CATALOGUE.states.forEach(({ word, fill, mark, ink }, state) => {
    const some = cells.filter((cell) => cell.state === state);
    if (!some.length || !mark) return;
    if (mark === "outline")
      return squares(word, some, { size: size - 1, color: fill, line: { color: ink, width: 1 } });
    if (fill) squares(word, some, { color: fill }, some.length > 200);
    const stroke = { color: ink, width: ["x", "dash", "circle"].includes(mark) ? 1.5 : 0 };
    const small = mark === "dot" ? Math.min(0.34 * size, 7) : Math.min(0.5 * size, fill ? 16 : 11);
    const marker = {
      symbol: MARKS[mark],
      size: small,
      color: ink,
      line: fill ? stroke : { color: INK, width: 0.7 },
    };
    panel.add({ ...at(some, fill ? 0 : corner), marker, many: mark === "dot" && some.length > 200 });
  });
  const [failing, width] = [cells.filter((cell) => cell.fails), Math.min(3, size / 6)];
  const frame = { symbol: "square-open", size: size - width, color: "#e8450a", line: { width } };
  if (failing.length) panel.add({ ...at(failing), name: "failing", marker: frame });
}

/** The key to the states that occur, drawn like the dies themselves. */
function drawKey(fig, cells, top, width) {
  const kinds = CATALOGUE.states.map(({ label }, state) => ({
    label,
    state,
    count: cells.filter((c) => c.state === state).length,
  }));
  kinds.push({
    label: "outside the limit",
    state: MEASURED,
    fails: true,
    count: cells.filter((c) => c.fails).length,
  });
  let [x, y] = [10, 12];
  const keys = kinds
    .filter((kind) => kind.count)
    .map((kind) => {
      const text = `${kind.label} (${kind.count})`;
      const room = 40 + 6.6 * text.length;
      if (x + room > width) [x, y] = [10, y + 22];
      x += room;
      return { ...kind, text, shade: 0.45, x: x - room, y };
    });
  const panel = fig.panel(
    { x: 0, y: top, w: width, h: 46 },
    { visible: false, fixedrange: true, range: [0, width] },
    { visible: false, fixedrange: true, range: [46, 0] },
  );
  drawDies(panel, keys, 16);
  panel.add({
    mode: "text",
    x: keys.map((k) => k.x + 13),
    y: keys.map((k) => k.y),
    text: keys.map((k) => k.text),
    textposition: "middle right",
    cliponaxis: false,
  });
}
