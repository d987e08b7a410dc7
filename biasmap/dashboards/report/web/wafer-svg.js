// Small wafer maps as plain SVG, which is much faster than a plot where there are many.

const NOTCH_SIDES = { up: [0, -1], down: [0, 1], left: [-1, 0], right: [1, 0] };

function svgElement(tag, attributes) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  return node;
}

/** A map `pixels` wide. `cells` are rectangles {x, y, w, h, fill} around their centres, in columns and rows. */
function waferSvg({ grid, shape }, cells, pixels) {
  const [width, height] = [grid.x.length, grid.y.length * shape.aspect];
  const side = Math.max(width, height, 4);
  const [seam, rim] = [side > 20 ? 0 : Math.min(0.12, (1.5 * side) / pixels), shape.notch ? 0.09 * side : 0];
  const corner = [(width - side) / 2 - rim, (height - side) / 2 - rim];
  const svg = svgElement("svg", {
    class: "thumbnail",
    width: pixels,
    height: pixels,
    viewBox: [...corner, side + 2 * rim, side + 2 * rim].join(" "),
    "shape-rendering": side > 20 ? "crispEdges" : "auto",
  });
  const outlines = new Map();
  for (const { x, y, w, h, fill } of cells) {
    const row = shape.y_down ? y : grid.y.length - 1 - y;
    const [across, down] = [w - seam, h * shape.aspect - seam];
    const [from, top] = [x + 0.5 - across / 2, (row + 0.5) * shape.aspect - down / 2];
    outlines.set(fill, `${outlines.get(fill) ?? ""}M${from} ${top}h${across}v${down}h${-across}z`);
  }
  for (const [fill, d] of outlines) svg.append(svgElement("path", { d, fill }));
  if (shape.notch) {
    const [dx, dy] = NOTCH_SIDES[shape.notch];
    const [tip, half] = [
      [(width * (1 + dx)) / 2 + 0.15 * rim * dx, (height * (1 + dy)) / 2 + 0.15 * rim * dy],
      rim / 2,
    ];
    const feet = [1, -1].map((k) => [
      tip[0] + 0.8 * rim * dx + k * half * dy,
      tip[1] + 0.8 * rim * dy + k * half * dx,
    ]);
    svg.append(svgElement("polygon", { class: "notch", points: [tip, ...feet].join(" "), fill: INK }));
  }
  return svg;
}

const DIE_LOOKS = {
  g: ["no fault", "#3f93c9"],
  m: ["passes marginally", "#a9d3ee"],
  f: ["flagged or not judged", "#f0b44c"],
  x: ["outside limits", "#c4400a"],
  r: ["no result", "#1c1c1c"],
  u: ["not measured", "#e3e7ec"],
};

/** The map of a wafer's verdicts and grades. */
function thumbnail(entry, pixels) {
  const cells = entry.grid.cells.flatMap((row, y) =>
    [...row].flatMap((letter, x) =>
      letter === " " ? [] : [{ x, y, w: 1, h: 1, fill: DIE_LOOKS[letter][1] }],
    ),
  );
  return waferSvg(entry, cells, pixels);
}

/** A key to colours, from pairs of a label and its colour. */
const swatches = (pairs) =>
  pairs.map(([label, colour]) => [el("span", { class: "swatch", style: `background: ${colour}` }), label]);
