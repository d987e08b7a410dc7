// Shows the view that the address names. A view gives its controls and its cards.

const VIEWS = {
  overview: ["Overview", "Is this wafer good?", overviewView],
  map: ["Wafer map", "Where does it vary?", mapView],
  lot: ["Lot maps", "Is it the same on every wafer?", lotView],
  trend: ["Bias trends", "How does it move with bias?", trendView],
  compare: ["Compare", "How do they differ?", compareView],
  pairs: ["Correlation", "What moves together?", pairsView],
  die: ["Die", "Do I believe it?", dieView],
  drift: ["Drift", "Is the process drifting?", driftView],
  control: ["Control chart", "Is the process in control?", controlView],
};

let latestRender = 0;

const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

function showTabs(view) {
  const tab = ([name, [label, title]]) =>
    el("a", { href: address({ view: name }), title, "aria-current": name === view && "page" }, label);
  place("tabs", Object.entries(VIEWS).map(tab));
}

/** The body's `data-answered` and `data-shown` name the address once the window, and then all, shows it. */
async function render() {
  const [turn, hash, progress] = [++latestRender, location.hash, document.body.dataset];
  const view = Object.hasOwn(VIEWS, asked().view) ? asked().view : "overview";
  delete progress.answered;
  delete progress.shown;
  showTabs(view);
  try {
    const [{ controls = [], cards }] = await Promise.all([
      VIEWS[view][2](),
      !["overview", "lot"].includes(view) && loadScript(PLOTLY),
    ]);
    if (turn !== latestRender) return;
    const plots = cards.filter((section) => section?.draw);
    for (const section of plots) section.prepare();
    place("controls", controls.flat());
    place("view", cards);
    if (view !== progress.view) scrollTo(0, 0);
    progress.view = view;
    const below = plots.filter((section) => section.getBoundingClientRect().top > innerHeight);
    for (const section of plots) if (!below.includes(section)) await section.draw();
    progress.answered = hash;
    if (below.length) await pause(200); // a reader who steps on need not wait for these
    for (const section of below) if (turn === latestRender) await section.draw();
  } catch (error) {
    if (turn === latestRender) place("view", [banner(error.message)]);
    console.error(error);
  }
  if (turn === latestRender) progress.answered = progress.shown = hash;
}

async function start() {
  let [width, timer] = [plotWidth(), 0];
  addEventListener("hashchange", render);
  addEventListener("resize", () => {
    clearTimeout(timer);
    timer = setTimeout(() => width !== (width = plotWidth()) && render(), 150);
  });
  await render();
  // The overview needs no plots, so their library loads while it is being read.
  await pause(100);
  loadScript(PLOTLY).then(warmUp, () => {});
}
