// Saving a view's data and its picture.

// As in biasmap/core/csvtext.py: text must never become a formula.
const FORMULA = /(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])/g;

function csvCell(value) {
  if (value == null) return "";
  if (typeof value === "number") {
    return known(value)
      ? String(Number.isInteger(value) && Math.abs(value) < 1e9 ? value : Number(value.toPrecision(7)))
      : "";
  }
  const text = String(value).replace(FORMULA, "$1'");
  return /[",\r\n]/.test(text) ? `"${text.replace(/"/g, '""')}"` : text;
}

function save(name, url) {
  el("a", { href: url, download: name.replace(/[^\p{L}\p{N}_.+-]+/gu, "_") }).click();
}

/** Save a list of objects. The byte-order mark tells Excel that it is UTF-8. */
function saveCsv(name, rows) {
  const header = [...new Set(rows.flatMap(Object.keys))];
  const lines = [header, ...rows.map((row) => header.map((key) => row[key]))];
  const text = lines.map((line) => `${line.map(csvCell).join(",")}\r\n`).join("");
  const url = URL.createObjectURL(new Blob(["\ufeff", text], { type: "text/csv" }));
  save(`${name}.csv`, url);
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

/** A reading as CSV columns. A value that is not trusted stands apart, where no formula will pick it up. */
function csvReading(name, { value, sigma, state }) {
  return {
    [name]: trusted(state) ? value : null,
    [`${name}_sigma`]: sigma,
    [`${name}_untrusted`]: trusted(state) ? null : value,
  };
}

function csvStats(stats) {
  const settled = (key) => [key, stats.state === MEASURED ? stats[key] : null];
  return {
    ...Object.fromEntries(["median", "min", "p10", "p25", "p75", "p90", "max"].map(settled)),
    untrusted: stats.doubtful,
    dies: stats.dies,
    state: CATALOGUE.states[stats.state].word,
  };
}

const csvDie = ([x, y], site) => ({ site, die_x: x, die_y: y });

/** A point's forced biases as CSV columns. */
function csvBias(summary, point) {
  if (point === null) return {};
  if (point < 0)
    return summary.chucks.length > 1 ? { temperature: summary.chucks.at(point).temperature } : {};
  if (point >= summary.biases) return { at: summary.keys[point] };
  return Object.fromEntries(summary.forced[point].map((name) => [name, summary.bias[name][point]]));
}

/** A PNG of a table or a drawing, by way of an SVG that holds it. */
async function pictureOfNode(node) {
  const [width, height] = [node.scrollWidth + 32, node.scrollHeight + 24];
  const style = el("style", {}, document.getElementById("style").textContent);
  const copy = el(
    "div",
    { class: "picture", style: "padding: 12px 16px; height: 100%" },
    style,
    node.cloneNode(true),
  );
  const markup = new XMLSerializer().serializeToString(copy).replace(/[\x00-\x08\x0b\x0c\x0e-\x1f]/g, "");
  const size = `width="${width}" height="${height}"`;
  const image = new Image();
  const svg = `<svg xmlns="http://www.w3.org/2000/svg" ${size}><foreignObject ${size}>${markup}</foreignObject></svg>`;
  image.src = `data:image/svg+xml,${encodeURIComponent(svg)}`;
  await image.decode();
  const canvas = el("canvas", { width: 2 * width, height: 2 * height });
  canvas.getContext("2d").drawImage(image, 0, 0, 2 * width, 2 * height);
  return canvas.toDataURL("image/png");
}
