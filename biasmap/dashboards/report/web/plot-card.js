// Putting a figure on the page with plotly, quickly, and saving it as a picture.

const PLOTLY = "report-files/plotly.min.js";
const plotCards = new Map();

/**
 * Plotly spends a third of a millisecond on every marker. So on screen, a trace of plain dots or squares
 * that is marked `many` is drawn as a line, which `breakIntoDots` then reduces to its vertices.
 */
function onScreen({ many, ...trace }, i) {
  if (!many || trace.y.filter(known).length < 8) return trace;
  const line = { color: trace.marker.color, width: trace.marker.size, simplify: false };
  const cap = trace.marker.symbol === "square" ? "square" : "round";
  return { ...trace, mode: "lines", line, connectgaps: true, uid: `dots-${cap}-${i}` };
}

function breakIntoDots(node) {
  for (const cap of ["round", "square"]) {
    for (const path of node.querySelectorAll(`.scatterlayer [class*="dots-${cap}"] .js-line`)) {
      const outline = path.getAttribute("d");
      if (outline.includes("L")) path.setAttribute("d", `${outline.replaceAll("L", "h.01M")}h.01`);
      path.style.strokeLinecap = cap;
    }
  }
}

/** A card with a figure, which its `draw` plots once it is on the page. `click` gets a point's customdata. */
function plotCard(id, fig, { name, csv, click }, remark) {
  // Moving a plot in the page makes the browser lay it out anew, so each card is made only once.
  if (!plotCards.has(id)) plotCards.set(id, card(id, { name, csv }, el("div", { class: "plot" }), note()));
  const section = plotCards.get(id);
  const [node, caption] = section.querySelector(".body").children;
  let drawn = false;

  async function picture(format) {
    await loadScript(PLOTLY);
    const data = fig.traces.map((trace, i) => ({ ...trace, visible: drawn ? node.data[i].visible : true }));
    const { width, height, layout } = fig; // plotly keeps the reader's zoom in this layout
    return Plotly.toImage({ data, layout }, { format, width, height, scale: format === "png" ? 2 : 1 });
  }

  section.prepare = () => {
    node.style.height = `${fig.height}px`;
    caption.replaceChildren(...remark.childNodes);
    section.firstChild.replaceWith(downloads(name, csv, picture, ["png", "svg"]));
  };
  section.draw = async () => {
    await Plotly.react(node, fig.traces.map(onScreen), fig.layout, {
      displayModeBar: false,
      doubleClick: "reset",
      showTips: false,
    });
    drawn = true;
    breakIntoDots(node);
    for (const event of ["plotly_afterplot", "plotly_click"]) node.removeAllListeners(event);
    node.on("plotly_afterplot", () => breakIntoDots(node));
    node.on("plotly_click", ({ points }) => points[0].customdata != null && click?.(points[0].customdata));
  };
  return section;
}

/** Plotly's first figure costs far more than later ones. */
function warmUp() {
  if (plotCards.size) return;
  const fig = figure("", "", 200);
  const panel = fig.panel(boxes(1, 1, 400, 140)[0], axis("x", [0, 1]), axis("y", [0, 1]));
  panel.add({ x: [0, 1], y: [0, 1], marker: { color: [0, 1], showscale: true } });
  panel.add({ type: "bar", x: [0], y: [1] });
  Plotly.newPlot(el("div"), fig.traces, fig.layout).then(Plotly.purge);
}
