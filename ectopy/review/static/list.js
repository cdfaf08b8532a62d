// The list of recordings, which fills in as answers come.

import {$, clamp, element, json} from "./common.js";

const PAGE = 500;
const byName = new Intl.Collator(undefined, {numeric: true}).compare;
const clipped = (...content) => element("div", {}, ...content);

// Class, heading, what it is sorted by, and the cell's content.
const COLUMNS = [
  ["name", "Recording", r => r.name,
    r => clipped(element("a", {href: `#${r.index + 1}`, title: r.file, tabIndex: -1}, r.name))],
  ["thumb", "I, II, V1 and V3", null, thumbnail],
  ["answer", "Answer", r => r.side && `${r.side} ${Math.round(1000 * r.p)}`, answer],
  ["ectopic number", "Ectopic", r => r.ectopic_beats, r => r.ectopic_beats],
  ["burden number", "Burden", r => r.burden,
    r => r.burden == null ? null : `${Math.round(100 * r.burden)} %`],
  ["width number", "QRS, ms", r => r.qrs_ms, r => r.qrs_ms],
  ["coupling number", "Coupling", r => r.coupling_ms, r => r.coupling_ms],
  ["transition", "Transition", r => r.transition, r => r.transition],
  ["doubts", "Doubts", r => r.doubts?.length, r => element("div", {title: r.doubts?.join("\n") ?? ""}, r.doubts?.join("; "))],
  ["status", "Review", status,
    r => clipped(element("span", {className: status(r)}, status(r)), " ", r.note)],
];
const FILTERS = {
  "All": () => true,
  "To review": r => !r.reviewed && !r.excluded && !r.error,
  "With doubts": r => r.doubts?.length,
  "RVOT": r => r.side === "RVOT",
  "LVOT": r => r.side === "LVOT",
  "Not outflow": r => r.side === "other",
  "No answer": r => r.reason && !r.excluded,
  "Excluded": r => r.excluded,
  "Unreadable": r => r.error,
};

export const rows = [];
const drawn = new WeakMap();
let revision = 0, shown = [], limit = PAGE, cursor = null, filter = "All", sort = [0, 1];

function status(r) {
  return r.excluded ? "Excluded" : r.reviewed ? "Reviewed" : r.corrected ? "Corrected" : "";
}

function answer(r) {
  if (!r.side) return clipped(element("span", {className: "muted", title: r.reason ?? ""}, r.reason ?? "…"));
  return clipped(element("b", {className: r.side}, r.headline), element("br"), r.zone);
}

function thumbnail(r) {
  if (!r.thumbnail) return null;
  const [svg, path] = ["svg", "path"].map(tag => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("width", 156);
  svg.setAttribute("height", 40);
  path.setAttribute("d", r.thumbnail.map((lead, k) =>
    "M" + lead.map((y, t) => `${40 * k + 34 * t / lead.length} ${20 - 0.19 * y}`).join("L")).join(""));
  svg.append(path);
  return svg;
}

function line(r) {
  if (!drawn.has(r)) {
    const cells = COLUMNS.map(([className, , , cell]) => element("td", {className}, cell(r)));
    if (r.error) cells.splice(1, Infinity, element("td", {className: "failed", colSpan: 6}, clipped(r.error)));
    drawn.set(r, element("tr", {onclick: () => location.hash = r.index + 1}, ...cells));
  }
  drawn.get(r).classList.toggle("cursor", r.index === cursor);
  return drawn.get(r);
}

function compare(a, b) {
  const [column, direction] = sort, [x, y] = [a, b].map(COLUMNS[column][2]);
  if (x == null || y == null) return (x == null) - (y == null);
  return direction * (typeof x === "string" ? byName(x, y) : x - y);
}

// The recordings that pass the filter, in the list's order.
export function order() {
  const words = $("search").value.toLowerCase().split(/\s+/);
  const text = r => [r.name, r.headline, r.zone, r.reason, r.error, r.doubts, r.note, status(r)];
  const found = r => words.every(word => text(r).join(" ").toLowerCase().includes(word));
  return rows.filter(r => FILTERS[filter](r) && found(r)).sort(compare).map(r => r.index);
}

export function draw() {
  if ($("list").hidden) return;
  shown = order();
  if (!shown.includes(cursor)) cursor = shown[0] ?? null;
  limit = Math.max(limit, shown.indexOf(cursor) + 1);
  const body = $("rows"), lines = shown.slice(0, limit).map(index => line(rows[index]));
  const wanted = new Set(lines);
  for (const old of [...body.children]) if (!wanted.has(old)) old.remove();
  let next = body.firstChild;  // lines that stay are not touched, so that a click on one is not lost
  for (const one of lines) one === next ? next = next.nextSibling : body.insertBefore(one, next);
  $("more").hidden = shown.length <= limit;
  $("nothing").hidden = shown.length > 0;

  for (const chip of $("filters").children) {
    chip.ariaPressed = chip.name === filter;
    chip.lastChild.textContent = rows.filter(FILTERS[chip.name]).length;
  }
  [...$("columns").children].forEach((th, k) =>
    th.ariaSort = k !== sort[0] ? null : sort[1] > 0 ? "ascending" : "descending");
  const done = rows.filter(r => !r.pending).length, checked = rows.filter(r => r.reviewed || r.excluded);
  Object.assign($("progress"), {max: rows.length, value: done, hidden: done === rows.length});
  $("download").ariaDisabled = done < rows.length;
  $("tally").textContent = done < rows.length
    ? `Answered ${done} of ${rows.length}…`
    : `${rows.length} recording${rows.length === 1 ? "" : "s"}, ${checked.length} reviewed or excluded`;
}

export function show(index = cursor) {
  cursor = index;
  draw();
  if (cursor != null) line(rows[cursor]).scrollIntoView({block: "nearest"});
}

export function take(row) {
  if (!(rows[row.index]?.revision > row.revision)) rows[row.index] = row;
}

// Fetch the rows that changed, here or in another tab.
export async function refresh() {
  const news = await json(`rows?since=${revision}`);
  revision = news.revision;
  $("saved-in").textContent = news.corrections;
  news.rows.forEach(take);
  if (news.rows.length) draw();
}

const step = by => show(shown[clamp(shown.indexOf(cursor) + by, 0, shown.length - 1)]);
export const keys = {
  "j": () => step(1), "ArrowDown": () => step(1), "k": () => step(-1), "ArrowUp": () => step(-1),
  "Home": () => step(-Infinity), "End": () => step(Infinity),
  "Enter": () => cursor != null && (location.hash = cursor + 1),
  "/": () => $("search").focus(),
};

$("columns").append(...COLUMNS.map(([className, heading, key], k) => {
  const onclick = () => { sort = [k, sort[0] === k ? -sort[1] : 1]; cursor = null; show(); };
  return element("th", {className}, element("button", key ? {onclick} : {tabIndex: -1}, heading));
}));
$("filters").append(...Object.keys(FILTERS).map(name =>
  element("button", {name, onclick: () => { filter = name; show(); }}, name, element("small"))));
$("search").oninput = () => show();
$("more").onclick = () => { limit += PAGE; draw(); };
