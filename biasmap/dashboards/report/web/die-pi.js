// A two-port's π-equivalent against frequency, as in biasmap/extraction/pi_equivalent.py.

/** The admittances of the arms, from S at 50 Ω. */
function piArms([s11, s12, s21, s22]) {
  const loop = times(s12, s21);
  const scale = times([Z0, 0], less(times(plus(ONE, s11), plus(ONE, s22)), loop));
  const driving = (own, far) => over(plus(times(less(ONE, own), plus(ONE, far)), loop), scale);
  const series = over(times([2, 0], s12), scale);
  return { series, shunt1: less(driving(s11, s22), series), shunt2: less(driving(s22, s11), series) };
}

/** C, L, R and Q of an arm, by their columns' first letters. Only the series arm's R is in series. */
function armValues(arm, y, hz) {
  const [omega, z] = [2 * Math.PI * hz, inverse(y)];
  if (arm === "series") return { c: -1 / (omega * z[1]), l: z[1] / omega, r: z[0], q: Math.abs(z[1]) / z[0] };
  return { c: y[1] / omega, l: -1 / (omega * y[1]), r: 1 / y[0], q: Math.abs(y[1]) / y[0] };
}

/** Pairs of a name and its values over frequency, for what the row has of the π-equivalent. */
function piCurves(row) {
  const [f, arms] = [row.f(), row.s().map(piArms)];
  return ["series", "shunt1", "shunt2"]
    .flatMap((arm) =>
      [..."clrq"].map((letter) => [
        `${letter}_${arm}`,
        arms.map((own, i) => armValues(arm, own[arm], f[i])[letter]),
      ]),
    )
    .filter(([name]) => known(row.reading(name).value));
}
