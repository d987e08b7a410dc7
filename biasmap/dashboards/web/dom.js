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

/** A list of options {value, text, group} that sets the link's `key`, or what `change` makes of the value. */
function chooser(label, key, options, chosen, change = (value) => ({ [key]: value })) {
  const select = el("select", { id: key, onchange: () => go(change(select.value)) });
  const groups = new Map();
  for (const { value, text, group } of options) {
    if (group && !groups.has(group)) groups.set(group, select.appendChild(el("optgroup", { label: group })));
    (groups.get(group) ?? select).append(new Option(text, value));
  }
  select.value = chosen;
  select.disabled = options.length < 2;
  return el("label", {}, label, select);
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

/** A card with buttons that save its table `csv()` and its picture. */
function card(id, { name, csv, picture = pictureOfNode }, ...children) {
  const body = el("div", { class: "body" }, ...children);
  const button = (format, action) =>
    el("button", { "data-format": format, title: `Download as ${format}`, onclick: action }, format);
  const image = (format) =>
    button(format.toUpperCase(), async () => save(`${name}.${format}`, await picture(format, body)));
  const buttons = [
    button("CSV", async () => saveCsv(name, await csv())),
    image("png"),
    picture !== pictureOfNode && image("svg"),
  ];
  return el("section", { class: "card", id }, el("div", { class: "downloads" }, buttons), body);
}
