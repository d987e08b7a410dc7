// Numbers, units and symbols as text.

const SYMBOL = /([^\s_/(]+)_([^\s/′)]*[^\s/′),:.])/;
const stateOf = (word) => CATALOGUE.states.findIndex((state) => state.word === word);
const [MEASURED, CAUTION, OUTLIER, FIXED] = ["measured", "caution", "outlier", "fixed"].map(stateOf);
const [UNDETERMINED, POOR_FIT] = ["undetermined", "poor_fit"].map(stateOf);
const [NO_VALUE, REJECTED, UNMEASURED] = ["no_value", "rejected", "unmeasured"].map(stateOf);

const known = Number.isFinite;
const trusted = (state) => state <= OUTLIER;
const minus = (text) => text.replace(/-/g, "−");
const counted = (n, noun) => `${n.toLocaleString("en")} ${noun}${n === 1 ? "" : "s"}`;
const dieName = ([x, y]) => minus(`${x}, ${y}`);
const transistorName = (position, site) => dieName(position) + (site ? `, site ${site}` : "");

function number(value, digits = 4) {
  if (!known(value)) return "–";
  const size = Math.abs(value);
  if (size === 0) return "0";
  if (size >= 1e6 || size < 1e-4) return minus(value.toExponential(Math.min(digits, 3) - 1));
  return minus(size >= 10 ** digits - 0.5 ? value.toFixed(0) : value.toPrecision(digits));
}

/** Without trailing zeros, for set values and ticks. */
const short = (value) => (known(value) ? minus(String(Number(value.toPrecision(6)))) : "–");
const percent = (share, digits = 2) => (known(share) ? `${number(100 * share, digits)} %` : "–");
const share = (part, whole) => `${short(Math.floor((1000 * part) / whole) / 10)} %`;
const withUnit = (text, p) => (text === "–" || !p.unit ? text : `${text} ${p.unit.replace(/^10/, "× 10")}`);
const inUnit = (value, p) => (known(value) ? value * p.factor : NaN);
const quantity = (value, p, digits = 4) =>
  withUnit(number(inUnit(value, p), p.unit === "%" ? Math.min(digits, 3) : digits), p);

/** "197.5 ± 1.2 fF": the uncertainty to two digits, and the value to as many decimals. */
function measurement(value, sigma, p) {
  if (!known(value) || !(sigma > 0) || !known(sigma)) return quantity(value, p);
  const [v, s] = [value * p.factor, sigma * p.factor];
  if (s > 1e5 || Math.abs(v) > 1e6 || s < 1e-5 || s < 1e-5 * Math.abs(v))
    return withUnit(`${number(v)} ± ${number(s, 2)}`, p);
  const decimals = Math.max(0, 1 - Math.floor(Math.log10(s)));
  return withUnit(minus(`${v.toFixed(decimals)} ± ${s.toFixed(decimals)}`), p);
}

/** A value that must not be taken for a measured one stands in brackets. */
const bracketed = (text, state) => (trusted(state) || text === "–" ? text : `(${text})`);

/** Half the interquartile range scaled to a normal distribution's σ, which outliers leave alone. */
const robustSigma = (stats) => (stats.dies > 2 ? (stats.p75 - stats.p25) / 1.349 : NaN);
const statsAt = (stats, point) => Object.fromEntries(Object.entries(stats).map(([k, v]) => [k, v.at(point)]));

// For plotly, which reads tags and TeX in every text: users' text is escaped, ours gets its subscripts.
const escaped = (text) => text.replace(/[&<>$]/g, (character) => `&#${character.charCodeAt(0)};`);
const marked = (text) => text.replace(new RegExp(SYMBOL, "g"), "<i>$1</i><sub>$2</sub>");
const unmarked = (text) =>
  text.replace(/([A-Z])_([A-Z]+)/g, (_, base, index) => base + index.toLowerCase()).replace(/_/g, "");
const axisTitle = (p) =>
  marked(p.symbol.includes("_") ? p.symbol : `<i>${p.symbol}</i>`) + (p.unit ? ` (${p.unit})` : "");

/** What follows a parameter's symbol in a heading. `source` is a wafer's summary or a family. */
function placeText({ keys, labels }, point, p) {
  if (!p.perDie) return labels[point] ? ` at ${labels[point]}` : "";
  const celsius = celsiusOf(keys[point]);
  return `, ${p.description}${known(celsius) ? ` at ${short(celsius)} °C` : ""}`;
}

const flagMeaning = (flag) => CATALOGUE.flags[flag.split(":")[0]] ?? "";
