// Figures: panels laid out in pixels, and their axes.

const [INK, FAINT, RULE, ALARM] = ["#1f2933", "#5b6675", "#e6e9ed", "#d55e00"];
const LIMIT_LINE = { color: ALARM, dash: "dash", width: 1.5 };

const channels = (colour) => [1, 3, 5].map((i) => parseInt(colour.slice(i, i + 2), 16));
const translucent = (colour, opacity) => `rgba(${channels(colour)},${opacity})`;
const plotWidth = () => Math.max(640, document.getElementById("view").clientWidth - 82);

/** A figure under construction. Its title is our markup; its subtitle is shown as it is. */
function figure(title, subtitle, height) {
  const width = plotWidth();
  const layout = {
    width,
    height,
    margin: { l: 0, r: 0, t: 0, b: 0, autoexpand: false },
    font: { family: getComputedStyle(document.body).fontFamily, size: 12.5, color: INK },
    hovermode: "closest",
    hoverlabel: { bgcolor: "#fff", bordercolor: FAINT, font: { color: INK }, align: "left" },
    showlegend: false,
    annotations: [],
    shapes: [],
  };
  const traces = [];
  let count = 0;

  /** Text whose top left corner is `x`, `y` pixels from the figure's. */
  const write = (text, x, y, more = {}) =>
    layout.annotations.push({
      text,
      x: x / width,
      y: 1 - y / height,
      xref: "paper",
      yref: "paper",
      xanchor: "left",
      yanchor: "top",
      align: "left",
      showarrow: false,
      ...more,
    });

  /** Axes in the box {x, y, w, h}, in pixels from the top left. */
  function panel(box, xaxis, yaxis) {
    const n = ++count > 1 ? count : "";
    const common = {
      gridcolor: RULE,
      zeroline: false,
      showline: true,
      linecolor: "#9aa3ae",
      ticklabelstandoff: 3,
      exponentformat: "power",
      // These three spare plotly from measuring every label.
      automargin: false,
      tickangle: 0,
      ticklabeloverflow: "allow",
    };
    const titled = (axis) =>
      axis.title ? { ...axis, title: { text: axis.title, standoff: 6, font: { size: 13.5 } } } : axis;
    layout[`xaxis${n}`] = {
      ...common,
      anchor: `y${n}`,
      domain: [box.x / width, (box.x + box.w) / width],
      ...titled(xaxis),
    };
    layout[`yaxis${n}`] = {
      ...common,
      anchor: `x${n}`,
      domain: [1 - (box.y + box.h) / height, 1 - box.y / height],
      ...titled(yaxis),
    };
    const line = (shape, style) =>
      layout.shapes.push({ type: "line", line: { width: 1.2, ...style }, ...shape });
    return {
      add: (trace) =>
        traces.push({
          type: "scatter",
          xaxis: `x${n}`,
          yaxis: `y${n}`,
          showlegend: false,
          hoverinfo: trace.hovertext ? "text" : "skip",
          ...trace,
        }),
      level: (y, style) => line({ xref: `x${n} domain`, x0: 0, x1: 1, yref: `y${n}`, y0: y, y1: y }, style),
      upright: (x, style) => line({ yref: `y${n} domain`, y0: 0, y1: 1, xref: `x${n}`, x0: x, x1: x }, style),
      heading: (text) => write(text, box.x, box.y - 2, { yanchor: "bottom" }),
      remark: (text) =>
        write(text, box.x + box.w, box.y, {
          xanchor: "right",
          yanchor: "bottom",
          font: { size: 11, color: FAINT },
        }),
      message: (text) =>
        write(text, box.x + box.w / 2, box.y + box.h / 2, {
          xanchor: "center",
          yanchor: "middle",
          bgcolor: "#fff",
          font: { color: FAINT },
        }),
    };
  }

  /** A legend with its top left corner at `x`, `y`. */
  function legend(x, y, more = {}) {
    layout.showlegend = true;
    layout.legend = {
      x: x / width,
      y: 1 - y / height,
      xanchor: "left",
      yanchor: "top",
      tracegroupgap: 0,
      maxheight: height - y,
      ...more,
    };
  }

  /** A legend entry that stands for no one trace. */
  const key = (name, look) =>
    traces.push({
      type: "scatter",
      x: [null],
      y: [null],
      name,
      showlegend: true,
      hoverinfo: "skip",
      ...look,
    });

  write(title, 0, 0, { font: { size: 17 } });
  write(escaped(subtitle), 0, 27, { font: { color: FAINT } });
  return { width, height, layout, traces, write, panel, legend, key };
}

/** Boxes for `count` panels in `columns`, below `top` and within `width`, each with room for its axes' labels. */
function boxes(count, columns, width, rowHeight, top = 56) {
  const w = width / columns;
  return range(count).map((i) => ({
    x: (i % columns) * w + 62,
    y: top + Math.floor(i / columns) * rowHeight + 22,
    w: w - 80,
    h: rowHeight - 72,
  }));
}

/** An axis that spans `low` to `high` with a margin. A logarithmic one gets plain numbers as ticks. */
function axis(title, [low, high], log = false, least = 0) {
  if (!known(low) || !known(high))
    return { title, range: [0, 1], showticklabels: false, showgrid: false, ticks: "" };
  if (log) [low, high] = [Math.log10(low), Math.log10(high)];
  const middle = (low + high) / 2;
  const half =
    Math.max(0.55 * (high - low), (least / 2) * (log ? 0.4 : Math.abs(middle))) ||
    0.1 * Math.abs(middle) ||
    1;
  const span = [middle - half, middle + half];
  if (!log) return { title, range: span };
  const steps = half > 1.3 ? [1] : half > 0.4 ? [1, 2, 5] : [1, 1.5, 2, 3, 4, 5, 6, 8];
  const decades = range(Math.ceil(2 * half) + 2)
    .map((i) => Math.floor(span[0]) + i)
    .filter((d) => half < 4 || d % 2 === 0);
  const tickvals = decades.flatMap((d) => steps.map((step) => step * 10 ** d));
  const ticktext = tickvals.map((v) =>
    v < 1e-3 * 0.99 || v > 1e5
      ? `${short(v / 10 ** Math.floor(Math.log10(v) + 1e-9))}·10<sup>${short(Math.floor(Math.log10(v) + 1e-9))}</sup>`.replace(
          /^1·/,
          "",
        )
      : short(v),
  );
  return half < 0.15
    ? { title, type: "log", range: span }
    : { title, type: "log", range: span, tickvals, ticktext };
}

function extent(values, log = false) {
  const usable = values.filter((v) => known(v) && (!log || v > 0));
  return usable.length
    ? [usable.reduce((a, b) => Math.min(a, b)), usable.reduce((a, b) => Math.max(a, b))]
    : [NaN, NaN];
}

/** The extent of the trusted values, and of the doubtful ones that are not far beyond them. */
function trustedExtent(sure, doubtful, log = false) {
  const [forth, back] = log ? [Math.log10, (v) => 10 ** v] : [(v) => v, (v) => v];
  let [core, rest] = [sure, doubtful].map((values) => values.filter(known).map(forth).filter(known));
  if (3 * core.length < rest.length) core = [...core, quantile(rest, 0.1), quantile(rest, 0.9)];
  const [low, high] = extent(core);
  return extent([low, high, ...rest.filter((v) => Math.abs(v - (low + high) / 2) <= high - low)]).map(back);
}
