// Complex numbers as [re, im], and the gains of S = [S11, S12, S21, S22], as in biasmap/rf/gains.py.

const ONE = [1, 0];
const plus = (a, b) => [a[0] + b[0], a[1] + b[1]];
const less = (a, b) => [a[0] - b[0], a[1] - b[1]];
const times = (a, b) => [a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]];
const squared = (a) => a[0] * a[0] + a[1] * a[1];
const inverse = (a) => [a[0] / squared(a), -a[1] / squared(a)];
const over = (a, b) => times(a, inverse(b));
const decibels = (power) => (power > 0 ? 10 * Math.log10(power) : NaN);
const degrees = (a) => (Math.atan2(a[1], a[0]) * 180) / Math.PI;

/** Current gain, Mason's U and the maximum gain (available, or stable where K < 1) in dB, and Rollett's K. */
function gains([s11, s12, s21, s22]) {
  const loop = times(s12, s21);
  const k =
    (1 - squared(s11) - squared(s22) + squared(less(times(s11, s22), loop))) / (2 * Math.sqrt(squared(loop)));
  const h21 = (4 * squared(s21)) / squared(plus(times(less(ONE, s11), plus(ONE, s22)), loop));
  const ratio = over(s21, s12);
  const stable = Math.sqrt(squared(ratio));
  const u = squared(less(ratio, ONE)) / (2 * (k * stable - ratio[0]));
  return {
    h21: decibels(h21),
    u: decibels(u),
    gmax: decibels(k > 1 ? stable / (k + Math.sqrt(k * k - 1)) : stable),
    k,
  };
}
