// Building the page. Strings always become text nodes, so users' names can never be markup.

function el(tag, attributes = {}, ...children) {
  const node = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node[name] = value;
    else if (value !== false && value != null) node.setAttribute(name, value);
  }
  node.append(...children.flat(Infinity).filter((child) => child != null && child !== false));
  return node;
}

/** Our own text as nodes, with its symbols (V_GS) set in italics and subscripts. */
function rich(text) {
  const parts = text.split(SYMBOL);
  return parts.map((part, i) => (i % 3 === 0 ? part : el(i % 3 === 1 ? "i" : "sub", {}, part)));
}

/** A table. A column is a heading, or `left` or `wrapped` of one; a row is a list of cells or a finished <tr>. */
function table(columns, rows, attributes = {}) {
  const head = columns.map((column) => (column.heading === undefined ? { heading: column } : column));
  const line = (row) => (row instanceof Node ? row : tableRow(head, row));
  return el(
    "table",
    attributes,
    el(
      "thead",
      {},
      el(
        "tr",
        {},
        head.map((c) => el("th", { class: c.look }, c.heading)),
      ),
    ),
    el("tbody", {}, rows.map(line)),
  );
}

const left = (heading) => ({ heading, look: "left" });
const wrapped = (heading) => ({ heading, look: "wrap" });

function tableRow(columns, cells, attributes = {}) {
  return el(
    "tr",
    attributes,
    cells.map((cell, i) => el("td", { class: columns[i].look }, cell)),
  );
}

/** Make `nodes` the children of an element. Those that it has already stay in place, and keep the focus. */
function place(id, nodes) {
  const [parent, wanted, focused] = [
    document.getElementById(id),
    nodes.filter(Boolean),
    document.activeElement.id,
  ];
  for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
  wanted.forEach(
    (node, i) => parent.children[i] === node || parent.insertBefore(node, parent.children[i] ?? null),
  );
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

const choosers = new Map();

/** A list of options {value, text, group} that sets the link's `key`, or what `change` makes of the value. */
function chooser(label, key, options, chosen, change = (value) => ({ [key]: value })) {
  const contents = label + JSON.stringify(options); // a list of a thousand dies is worth keeping
  if (choosers.get(key)?.contents !== contents) {
    const [select, groups] = [el("select", { id: key, disabled: options.length < 2 }), new Map()];
    for (const { value, text, group } of options) {
      if (group && !groups.has(group))
        groups.set(group, select.appendChild(el("optgroup", { label: group })));
      (groups.get(group) ?? select).append(new Option(text, value));
    }
    choosers.set(key, { contents, select, node: el("label", {}, label, select) });
  }
  const { select, node } = choosers.get(key);
  if (select.value !== String(chosen)) select.value = chosen;
  select.onchange = () => go(change(select.value));
  return node;
}

function toggle(label, key, on) {
  const box = el("input", { id: key, type: "checkbox", onchange: () => go({ [key]: box.checked ? 1 : 0 }) });
  box.checked = on;
  return el("label", { class: "toggle" }, box, label);
}

const link = (changes, ...children) => el("a", { href: address(changes) }, ...children);
const note = (...children) => el("p", { class: "note" }, ...children);
const banner = (...lines) =>
  el(
    "div",
    { class: "banner" },
    lines.map((line) => el("p", {}, line)),
  );

function downloads(name, csv, picture, formats) {
  const button = (format, onclick) => el("button", { title: `Download as ${format}`, onclick }, format);
  const image = (format) =>
    button(format.toUpperCase(), async () => save(`${name}.${format}`, await picture(format)));
  return el(
    "div",
    { class: "downloads" },
    button("CSV", async () => saveCsv(name, await csv())),
    formats.map(image),
  );
}

/** A card with buttons that save its table `csv()` and its picture. */
function card(id, { name, csv }, ...children) {
  const body = el("div", { class: "body" }, ...children);
  return el(
    "section",
    { class: "card", id },
    downloads(name, csv, () => pictureOfNode(body), ["png"]),
    body,
  );
}
