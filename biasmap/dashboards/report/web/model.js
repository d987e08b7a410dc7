// The S-parameters of a declared circuit by nodal analysis, as in biasmap/devices/nodal.py.
// Solving them here spares the report a second copy of every sweep.

const Z0 = 50;

/** Solve a·x = b for each column of b, by Gauss–Jordan elimination with pivoting. */
function solve(a, b) {
  const rows = a.map((row, i) => [...row, ...b[i]]);
  for (let k = 0; k < a.length; k++) {
    let best = k;
    for (let i = k + 1; i < a.length; i++) if (squared(rows[i][k]) > squared(rows[best][k])) best = i;
    [rows[k], rows[best]] = [rows[best], rows[k]];
    const pivot = inverse(rows[k][k]);
    rows[k] = rows[k].map((entry) => times(entry, pivot));
    for (let i = 0; i < a.length; i++) {
      const factor = rows[i][k];
      if (i !== k && squared(factor))
        rows[i] = rows[i].map((entry, j) => less(entry, times(factor, rows[k][j])));
    }
  }
  return rows.map((row) => row.slice(a.length));
}

/** [S11, S12, S21, S22] at each frequency. `valueOf(name)` is in SI units; NaN is not in the circuit. */
function modelS({ elements, branches, sources, smallest }, valueOf, frequencies) {
  const x = {};
  for (const [name, { unit, shunt }] of Object.entries(elements)) {
    const value = shunt ? 1 / Math.max(valueOf(name), smallest["Ω"]) : valueOf(name);
    x[name] = { unit: shunt ? "S" : unit, value: value || smallest[shunt ? "S" : unit] };
  }
  const nodes = [...new Set(["p1", "p2", ...branches.flatMap(([a, b]) => [a, b])])].filter(
    (node) => node !== "0",
  );

  return frequencies.map((f) => {
    const omega = 2 * Math.PI * f;
    const admittance = (part) => {
      if (part.series) return inverse(part.series.map((inner) => inverse(admittance(inner))).reduce(plus));
      if (part.parallel) return part.parallel.map(admittance).reduce(plus);
      const { unit, value } = x[part];
      return { Ω: [1 / value, 0], S: [value, 0], F: [0, omega * value], H: [0, -1 / (omega * value)] }[unit];
    };
    const y = nodes.map((_, i) => nodes.map((_, j) => [i === j && i < 2 ? 1 / Z0 : 0, 0]));
    const stamp = (through, across, value) => {
      for (const [i, j] of [
        [0, 0],
        [0, 1],
        [1, 0],
        [1, 1],
      ]) {
        const [row, column] = [nodes.indexOf(through[i]), nodes.indexOf(across[j])];
        if (row >= 0 && column >= 0) y[row][column] = (i === j ? plus : less)(y[row][column], value);
      }
    };
    for (const [a, b, part] of branches) stamp([a, b], [a, b], admittance(part));
    const product = (names) => names.reduce((total, name) => total * x[name].value, 1);
    for (const { a, b, control, divider, gain, delay, lag } of sources) {
      const phase = delay ? omega * x[delay].value : 0;
      const lags = divider ?? (lag && [lag]);
      const value = times([product(gain), 0], [Math.cos(phase), -Math.sin(phase)]);
      stamp([a, b], control, lags ? over(value, [1, omega * product(lags)]) : value);
    }
    const v = solve(
      y,
      nodes.map((_, i) => [0, 1].map((port) => [i === port ? 2 / Z0 : 0, 0])),
    );
    return [less(v[0][0], ONE), v[0][1], v[1][0], less(v[1][1], ONE)];
  });
}
