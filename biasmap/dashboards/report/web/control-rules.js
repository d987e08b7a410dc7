// The chart of individuals, its run rules and capability, as in biasmap/dashboards/values/control.py.

/** The rule that the last of these deviations, in σ, completes. */
function brokenRule(z) {
  const { ZONE_RULES, TREND_RULE } = CATALOGUE.control;
  for (const [count, window, reach, words] of ZONE_RULES) {
    const beyond = z.slice(-window).map((own) => own * Math.sign(z.at(-1)) > reach);
    if (beyond.at(-1) && sum(beyond) >= count) return words;
  }
  const [length, words] = TREND_RULE;
  return Math.abs(sum(differences(z.slice(-length)).map(Math.sign))) === length - 1 ? words : "";
}

const differences = (values) => values.slice(1).map((value, i) => value - values[i]);

/** The centre line and σ, NaN with too few wafers, and the first rule that each wafer breaks, or "". */
function controlChart(values) {
  const { FEWEST_WAFERS, LEAST_SIGMA, LONGEST_RANGE, D2 } = CATALOGUE.control;
  const given = values.filter(known);
  if (given.length < FEWEST_WAFERS) return { centre: NaN, sigma: NaN, broken: values.map(() => "") };
  const [centre, ranges] = [quantile(given, 0.5), differences(given).map(Math.abs)];
  const longest = LONGEST_RANGE * quantile(ranges, 0.5);
  const usual = ranges.filter((own) => own <= longest);
  const sigma = Math.max(sum(usual) / usual.length / D2, LEAST_SIGMA * Math.abs(centre));
  const z = [];
  const broken = values.map((value) =>
    known(value) && sigma && z.push((value - centre) / sigma) ? brokenRule(z) : "",
  );
  return { centre, sigma, broken };
}

/** The distance from the mean to the nearer limit, over 3σ. A limit that is not set is infinite. */
function cpk({ dies, mean, sd }, [low, high]) {
  const index = Math.min(mean - low, high - mean) / (3 * sd);
  return dies > 2 && sd > 0 && known(index) ? index : NaN;
}

/** All values with the σ within wafers, which gives Cpk, and with their overall σ, which gives Ppk. */
function pooled(wafers) {
  const total = (of) => sum(wafers.map(of));
  const [dies, within] = [total((own) => own.dies), total((own) => (own.dies - 1) * (own.sd ?? 0) ** 2)];
  const mean = total((own) => own.dies * own.mean) / dies;
  const overall = within + total((own) => own.dies * (own.mean - mean) ** 2);
  return [within / (dies - wafers.length), overall / (dies - 1)].map((variance) => ({
    dies,
    mean,
    sd: Math.sqrt(variance),
  }));
}
