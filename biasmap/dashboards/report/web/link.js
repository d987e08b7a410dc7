// The page's whole state is its address, after the #. Whatever that leaves open gets a sensible default.

const asked = () => Object.fromEntries(new URLSearchParams(location.hash.slice(1)));

/** The address with `changes`; null removes a key. */
function address(changes) {
  const pairs = Object.entries({ ...asked(), ...changes }).filter(([, value]) => value != null);
  return `#${new URLSearchParams(pairs).toString().replace(/%2C/g, ",").replace(/%3D/g, "=")}`;
}

function go(changes) {
  location.hash = address(changes);
}

/** The keys that select a device on a wafer. */
const selecting = (family, entry) => ({
  device: family.device,
  type: family.type,
  lot: entry.lot,
  wafer: entry.wafer,
});
const entryTitle = (family, entry) =>
  `${family.device} (${family.label}), lot ${entry.lot}, wafer ${entry.wafer}`;
const csvNames = (family, entry) => ({ lot: entry.lot, wafer: entry.wafer, device: family.device });

const sameWafer = (family, { lot, wafer }) => family.entries.find((e) => e.lot === lot && e.wafer === wafer);
const highest = (items, score) => items.reduce((a, b) => (score(b) > score(a) ? b : a));

/** The family's entry on this wafer, or else the nearest thing to it. */
const nearestEntry = (family, { lot, wafer }) =>
  highest(family.entries, (e) => 4 * (e.lot === lot) + 2 * (e.wafer === wafer) + (e.rows > 0));

/** What the address selects: the device's family, its entry on one wafer, and the shared point. */
function selection() {
  const want = asked();
  const family = highest(
    CATALOGUE.families,
    (f) => 4 * (f.device === want.device) + 2 * (f.type === want.type) + (f.reference != null),
  );
  const usual = family.headline.find(({ name }) => name === (want.p ?? name))?.at ?? family.reference;
  const shared = Object.hasOwn(family.pointOfKey, want.at) ? family.pointOfKey[want.at] : usual;
  return { want, family, entry: nearestEntry(family, want), shared };
}

/** The selection with its wafer's summary, its own number of the point, and the transistor (−1 for none). */
async function waferSelection() {
  const chosen = selection();
  const { want, entry, shared } = chosen;
  const summary = await load(entry, "summary");
  const points = [summary.keys.indexOf(want.at), entry.shared.indexOf(shared), summary.usual ?? 0];
  const onDie = range(summary.dies.length).filter((i) => summary.dies[i].join() === want.die);
  const die = onDie.find((i) => summary.sites[i] === want.site) ?? onDie[0] ?? -1;
  const name = (...parts) => [entry.lot, entry.wafer, chosen.family.device, ...parts].join("_");
  const point = points.find((index) => index >= 0);
  return { ...chosen, summary, point, die, name, title: entryTitle(chosen.family, entry) };
}

/** The parameter named in the address if it is among `names`, else the overview's first. */
function pickParameter(family, wanted, names) {
  const usual = family.headline.map(({ name }) => name);
  return family.parameters[[wanted, ...usual, ...names].find((name) => names.includes(name))];
}
