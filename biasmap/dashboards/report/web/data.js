// Loading on demand. A page on disk may not fetch, but it may run a script, which calls `deliver`.

const loading = new Map();
const ARRAYS = { float32: Float32Array, int32: Int32Array, uint16: Uint16Array, uint8: Uint8Array };
const KEPT_FILES = 200;

function deliver(data) {
  document.currentScript.data = data;
}

function unpack(data) {
  if (data === null || typeof data !== "object" || Array.isArray(data)) return data;
  if (data.base64 === undefined) {
    return Object.fromEntries(Object.entries(data).map(([key, value]) => [key, unpack(value)]));
  }
  return new ARRAYS[data.dtype](decoded(data.base64).buffer);
}

function decoded(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

function loadScript(path) {
  if (!loading.has(path)) {
    if (loading.size > KEPT_FILES) loading.delete([...loading.keys()].find((key) => key !== PLOTLY));
    const promise = new Promise((resolve, reject) => {
      const script = el("script", { src: path, charset: "utf-8" });
      script.onload = () => (script.remove(), resolve(unpack(script.data)));
      script.onerror = () => {
        loading.delete(path);
        reject(
          new Error(`${path} is missing. Reload the page. To move a report, copy or unzip its whole folder.`),
        );
      };
      document.head.append(script);
    });
    loading.set(path, promise);
  }
  return loading.get(path);
}

const load = (entry, name) => loadScript(`${entry.folder}/${name}.js`);

/** A die's rows, or null if it has none. Each row can give its values, its laws and its sweep. */
async function loadDie(entry, summary, die) {
  if (die < 0 || summary.grades[die] === GRADE.rejected) return null;
  const file = await load(entry, `dies-${summary.files[die]}`);
  const count = file.die.length;
  const width = file.f.length / count;
  const row = (i) => {
    const [from, to] = [i * width, i * width + Math.min(width, file.measuredFrequencies[i])];
    const column = (array, k) => array?.[k * count + i] ?? NaN;
    return {
      point: file.point[i],
      source: file.source[i],
      block: file.block[i],
      flags: file.flags[i].split(" ").filter(Boolean),
      steps: file.steps[i],
      spot: file.spot[i],
      shown: Boolean(file.shown[i]),
      measuredFrequencies: file.measuredFrequencies[i],
      reading(name) {
        const [value, sigma, state] = [0, 1, 2].map((k) => column(file.values[name], k));
        return { value, sigma, state: known(state) ? state : NO_VALUE };
      },
      law: (name) => ({ value: column(file.overlays[name], 0), fits: !column(file.overlays[name], 1) }),
      f: () => Array.from(file.f.subarray(from, to)),
      s: () =>
        range(to - from).map((k) =>
          range(4).map((j) => [0, 1].map((part) => file.s[8 * (from + k) + 2 * j + part])),
        ),
      direct: () =>
        Object.entries(file.direct).map(([name, values]) => [name, Array.from(values.subarray(from, to))]),
    };
  };
  const lawReading = (name, point) => {
    const found = file.laws[name]?.find((r) => r[0] === die && r[4] === point);
    return found ? { value: found[1], sigma: found[2], state: found[3] } : { state: NO_VALUE };
  };
  return {
    rows: range(count)
      .filter((i) => file.die[i] === die)
      .map(row),
    lawReading,
  };
}

const GRADE = { good: 0, flagged: 1, rejected: 2 };
const range = (count) => Array.from({ length: count }, (_, i) => i);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const sum = (values) => values.reduce((a, b) => a + b, 0);

const quantile = (values, share) => orderedQuantile(Float64Array.from(values.filter(known)).sort(), share);

function orderedQuantile(ordered, share) {
  const at = share * (ordered.length - 1);
  return ordered[Math.floor(at)] + (at % 1) * (ordered[Math.ceil(at)] - ordered[Math.floor(at)]);
}
