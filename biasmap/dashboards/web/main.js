// Shows the view that the address names. A view gives its controls and its cards.

const VIEWS = {
  overview: ["Overview", "Is this wafer good?", overviewView],
  map: ["Wafer map", "Where does it vary?", mapView],
  trend: ["Bias trends", "How does it move with bias?", trendView],
  die: ["Die", "Do I believe it?", dieView],
  drift: ["Drift", "Is the process drifting?", driftView],
};

let latestRender = 0;

async function render() {
  const turn = ++latestRender;
  const hash = location.hash;
  const view = Object.hasOwn(VIEWS, asked().view) ? asked().view : "overview";
  const byId = (id) => document.getElementById(id);
  const tab = ([name, [label, title]]) =>
    el("a", { href: address({ view: name }), title, "aria-current": name === view && "page" }, label);
  delete document.body.dataset.shown;
  byId("tabs").replaceChildren(...Object.entries(VIEWS).map(tab));
  try {
    const { controls = [], cards } = await VIEWS[view][2]();
    if (turn !== latestRender) return;
    const focused = document.activeElement.id; // so that the arrow keys can step through a list
    byId("controls").replaceChildren(...controls.flat().filter(Boolean));
    byId("view").replaceChildren(...cards.filter(Boolean));
    if (focused) byId(focused)?.focus({ preventScroll: true });
    if (view !== document.body.dataset.view) scrollTo(0, 0);
    document.body.dataset.view = view;
    for (const section of cards) if (turn === latestRender) await section?.draw?.();
  } catch (error) {
    byId("view").replaceChildren(banner(error.message));
    console.error(error);
  }
  if (turn === latestRender) document.body.dataset.shown = hash;
}

async function start() {
  let [width, timer] = [plotWidth(), 0];
  addEventListener("hashchange", render);
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(() => width !== (width = plotWidth()) && render(), 150);
  });
  if (asked().view && asked().view !== "overview") loadScript(PLOTLY).catch(() => {});
  await render();
  // The overview needs no plots, so their library loads while it is being read.
  requestAnimationFrame(() => setTimeout(() => loadScript(PLOTLY).then(warmUp, () => {})));
}

/** Plotly's first figure costs far more than later ones. */
function warmUp() {
  if (plots.size) return;
  const fig = figure("", "", 200);
  const panel = fig.panel(boxes(1, 1, 400, 140)[0], axis("x", [0, 1]), axis("y", [0, 1]));
  panel.add({ x: [0, 1], y: [0, 1], marker: { color: [0, 1], showscale: true } });
  panel.add({ type: "bar", x: [0], y: [1] });
  Plotly.newPlot(el("div"), fig.traces, fig.layout).then(Plotly.purge);
}
