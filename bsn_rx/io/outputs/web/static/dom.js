// Builds elements and words. Text only ever goes in as text, so no name can become markup.

export const byId = (id) => document.getElementById(id);

export function element(kind, properties = {}, ...children) {
  const made = Object.assign(document.createElement(kind), properties);
  made.append(...children);
  return made;
}

// Leaves equal text alone, which spares the layout and keeps a selection.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// Rebuilds the node's children only when the items have changed.
export function setChildren(node, items, build) {
  const key = JSON.stringify(items);
  if (node.shownItems !== key) node.replaceChildren(...items.flatMap(build));
  node.shownItems = key;
}

const MISSING = "–";
export const count = (value) => value?.toLocaleString("en") ?? MISSING;
export const fixed = (value, digits = 1) => value?.toFixed(digits) ?? MISSING;
// Rounded down, so that 100.0% means that nothing was lost.
export const percent = (share) =>
  share == null ? MISSING : `${(Math.floor(1000 * share + 1e-6) / 10).toFixed(1)}%`;

export function duration(seconds) {
  if (seconds < 10) return `${seconds.toFixed(1)} s`;
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([s]) => seconds >= 2 * s) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}

// Columns are {title, show(record), text?, sort?, bad?(record)}. Rows stay in place as their cells
// change, so that a click or the keyboard's focus is not lost to an update.
export function table(node, columns, { onOpen, onSort }) {
  const head = node.createTHead().insertRow();
  for (const { title, text, sort } of columns) {
    const cell = element("th", { className: text ? "text" : "" });
    const sortBy = () => {
      const descending = cell.ariaSort === "ascending";
      for (const other of head.cells) other.ariaSort = null;
      cell.ariaSort = descending ? "descending" : "ascending";
      onSort((descending ? "-" : "") + sort);
    };
    cell.append(sort ? element("button", { onclick: sortBy }, title) : title);
    head.append(cell);
  }
  const body = node.createTBody();
  return (records) => {
    while (body.rows.length > records.length) body.deleteRow(-1);
    records.forEach((record, index) => {
      const row = body.rows[index] ?? Object.assign(body.insertRow(), { tabIndex: 0 });
      row.onclick = () => onOpen(record.id);
      row.onkeyup = (event) => event.key === "Enter" && onOpen(record.id);
      columns.forEach(({ show, text, bad }, at) => {
        const cell = row.cells[at] ?? row.insertCell();
        setText(cell, String(show(record) ?? MISSING));
        cell.classList.toggle("text", Boolean(text));
        cell.classList.toggle("bad", Boolean(bad?.(record)));
      });
    });
  };
}
