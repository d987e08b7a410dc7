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

/** What the address selects: the device's family, its entry on one wafer, and the shared bias point. */
function selection() {
  const want = asked();
  const best = (items, score) => items.reduce((a, b) => (score(b) > score(a) ? b : a));
  const family = best(
    CATALOGUE.families,
    (f) => 4 * (f.device === want.device) + 2 * (f.type === want.type) + (f.reference != null),
  );
  const entry = best(
    family.entries,
    (e) => 4 * (e.lot === want.lot) + 2 * (e.wafer === want.wafer) + (e.rows > 0),
  );
  const shared = Object.hasOwn(family.pointOfKey, want.at) ? family.pointOfKey[want.at] : family.reference;
  return { want, family, entry, shared };
}

/** The selection with its wafer's summary, its own number of the point, and the die (−1 for none). */
async function waferSelection() {
  const chosen = selection();
  const { want, entry, shared } = chosen;
  const summary = await load(entry, "summary");
  const point = [summary.keys.indexOf(want.at), entry.shared.indexOf(shared), 0].find((index) => index >= 0);
  const die = summary.dies.findIndex((position) => position.join() === want.die);
  const name = (...parts) => [entry.lot, entry.wafer, chosen.family.device, ...parts].join("_");
  return { ...chosen, summary, point, die, name, title: entryTitle(chosen.family, entry) };
}

/** The parameter named in the address if it is among `names`, else the type's first classic one. */
function pickParameter(family, wanted, names) {
  return family.parameters[[wanted, family.plots[0][0], ...names].find((name) => names.includes(name))];
}
