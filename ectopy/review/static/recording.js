// One recording: its answer, and the corrections that a user makes to it.

import {$, clamp, element, json, toast} from "./common.js";
import * as list from "./list.js";
import * as paper from "./paper.js";

const KINDS = {
  sinus: "Conducted from the atria, in any rhythm (S)", ectopic: "Ventricular (E)",
  paced: "Paced (P)", other: "Aberrant, fused, cut off or noise (O)",
};
const history = JSON.parse(sessionStorage.getItem(location.pathname)) ?? {undo: [], redo: []};
let index = null, state = null, selected = null, walk = [], span = null, picture = null;
let savedNote = "", typing, queue = Promise.resolve();

const paragraphs = (texts, className = "") => texts.map(text => element("p", {className}, text));
const cells = (...contents) => element("tr", {}, ...contents.map(([content, className = ""]) =>
  element("td", {className}, content)));
const bounds = () => selected == null
  ? state.correction.bounds_ms : [state.beats[selected].onset, state.beats[selected].offset];
const isChosen = () => selected == null || state.chosen && state.used.includes(selected);

function alike() {
  const own = state.beats[selected];
  return state.beats.filter(beat => beat.shape === own.shape && beat.kind === own.kind);
}

function drawAnswer() {
  const {summary, correction} = state, base = `recordings/${index}`;
  Object.assign($("headline"), {textContent: summary.headline, className: summary.side ?? ""});
  for (const id of ["sentence", "morphology", "counts"]) $(id).textContent = summary[id];
  $("findings").replaceChildren(...paragraphs(summary.doubts, "finding"));
  $("others").replaceChildren(...paragraphs(summary.others));
  $("notes").replaceChildren(...paragraphs(summary.notes));
  $("zones").replaceChildren(...summary.zones.map(([name, value, text]) =>
    cells([name], [element("meter", {value}), "number"], [text, "number"])));
  $("rules").hidden = !summary.rules.length;
  $("rules").firstChild.textContent = summary.tally;
  $("rules").lastChild.replaceChildren(...summary.rules.map(([title, value, side, criterion]) =>
    Object.assign(cells([title], [value, "number"], [side, side]), {title: criterion})));
  drawHeart(state.has_heart && `${base}/heart.png?${summary.zones.map(([, p]) => p)}`);
  $("report").href = `${base}/report.html`;
  $("pdf").href = `${base}/report.pdf`;
  for (const id of ["reviewed", "excluded"]) $(id).ariaPressed = correction[id];
  $("excluded").textContent = correction.excluded ? "Excluded" : "Exclude";
  $("reset").disabled = !(correction.beat_ms != null || correction.bounds_ms
    || Object.keys({...correction.kinds, ...correction.bounds}).length);
  if ($("note").value === savedNote) $("note").value = savedNote = correction.note;
}

// The picture is slow to draw, so it is not asked for while one walks on.
function drawHeart(address) {
  const heart = Object.assign($("heart"), {hidden: !address});
  if (address === picture) return;
  picture = address;
  heart.className = "stale";
  heart.onload = () => heart.classList.toggle("stale", heart.getAttribute("src") !== picture);
  setTimeout(() => { if (address && address === picture) heart.src = address; }, 150);
}

function drawBeat() {
  const beat = state.beats[selected], qrs = bounds();
  $("beat").hidden = !qrs;
  paper.show(state, selected, qrs);
  if (!qrs) return;
  $("beat-name").textContent = beat ? `Beat ${selected + 1} of ${state.beats.length}` : "Your QRS";
  [$("onset").value, $("offset").value] = qrs.map(ms => ms + state.start_ms);
  $("choose").ariaPressed = isChosen();
  $("kinds").hidden = !beat;
  for (const button of $("kinds").children) button.ariaPressed = button.name === beat?.kind;
  const count = beat ? alike().length : 0;
  for (const label of document.querySelectorAll(".all")) {
    label.textContent = `all ${count} alike`;
    label.parentNode.hidden = count < 2;
  }
}

function drawHeader() {
  const place = walk.indexOf(index);
  $("name").textContent = $("name").title = list.rows[index].name;
  $("place").textContent = `${place + 1} of ${walk.length}`;
  $("previous").disabled = place === 0;
  $("next").disabled = place === walk.length - 1;
  for (const stack of ["undo", "redo"]) {
    $(stack).disabled = !history[stack].length;
    $(stack).title = `${$(stack).textContent}: ${history[stack].at(-1)?.what ?? "nothing"}`;
  }
}

function accept(news) {
  list.take(news.row);
  list.draw();
  if (news.row.index !== index || news.row.revision < state?.row.revision) return;
  if (!state) $("note").value = savedNote = news.correction.note;
  if (!state || selected == null && !news.correction.bounds_ms)
    selected = news.typical ?? (news.correction.bounds_ms || !news.beats.length ? null : 0);
  state = news;
  $("recording").classList.remove("loading");
  drawHeader();
  drawAnswer();
  drawBeat();
}

function settle(failure) {
  Object.assign($("failure"), {textContent: failure, hidden: !failure});
  $("work").hidden = $("reviewed").disabled = $("excluded").disabled = Boolean(failure);
}

async function load() {
  const wanted = index;
  try {
    const news = await json(`recordings/${wanted}`);
    if (wanted !== index) return;
    settle("");
    accept(news);
  } catch (error) {
    if (wanted === index) settle(error.message);
  }
}

// Open a recording. The order in which one walks stays as the list had it.
export async function open(wanted) {
  const walking = index != null && walk.includes(wanted);
  close();
  if (!walking) walk = list.order();
  if (!walk.includes(wanted)) walk = list.rows.map(row => row.index);
  index = wanted;
  $("recording").classList.add("loading");
  for (const scrolled of [$("work"), window]) scrolled.scrollTo(0, 0);  // the answer comes first
  drawHeader();
  await load();
  const next = walk[walk.indexOf(wanted) + 1];
  if (wanted === index && next != null) fetch(`recordings/${next}`).catch(() => {});  // to have it ready
}

export function close() {
  saveNote();
  const last = index;
  index = state = null;
  return last;
}

// Take in what another tab did.
export function refresh() {
  if (state && list.rows[index].revision > state.row.revision) queue = queue.then(load);
}

// Save one change after another. `step` gives it only when its turn has come.
function send(step, stack) {
  queue = queue.then(async () => {
    const {at, patch, what, done} = step() ?? {};
    if (!patch) return;
    try {
      const news = await json(`recordings/${at}`, patch);
      done();
      if (news.undo) history[stack].push({at, patch: news.undo, what});
      accept(news);
      for (const steps of Object.values(history)) steps.splice(0, steps.length - 1000);
      sessionStorage.setItem(location.pathname, JSON.stringify(history));
    } catch (error) {
      toast(`Not saved: ${error.message}`, true);
      if (at !== index || !state) return;
      if (patch.note) savedNote = state.correction.note;
      drawBeat();
    }
  });
}

function change(what, patch) {
  const at = index;
  if (state) send(() => ({at, patch, what, done: () => history.redo = []}), "undo");
}

function travel(from, to) {
  saveNote();
  send(() => history[from].length && {...history[from].at(-1), done() {
    const {at, what} = history[from].pop();
    toast(`${from === "undo" ? "Undone" : "Redone"}: ${what}, in ${list.rows[at].name}`);
    if (index != null) location.hash = at + 1;
  }}, to);
}

const each = (beats, value) => Object.fromEntries(beats.map(beat => [beat.key, value(beat)]));
const targets = box => $(box).checked ? alike() : [state.beats[selected]];

function setKind(kind) {
  if (!state?.beats[selected]) return;
  change(`calling a beat ${kind}`, {kinds: each(targets("all-kinds"), b => b.found === kind ? null : kind)});
}

function setBounds([onset, offset]) {
  if (!state) return;
  const [a, b] = bounds(), end = state.duration_ms;
  const moved = beat => [beat.onset + onset - a, beat.offset + offset - b].map(ms => clamp(ms, 0, end));
  const own = isChosen() && state.correction.bounds_ms;
  change("moving the bounds", own ? {bounds_ms: [onset, offset]} : {bounds: each(targets("all-bounds"), moved)});
}

function choose() {
  if (!state || !bounds()) return;
  change("the choice of beat", {beat_ms: isChosen() ? null : state.beats[selected].key, bounds_ms: null});
}

function toggle(name) {
  if (!state) return;
  const value = state.correction[name] = !state.correction[name];
  change(`marking it ${value ? "" : "not "}${name}`, {[name]: value});
  if (name === "excluded" && value) $("note").focus();
}

function saveNote() {
  clearTimeout(typing);
  if (!state || $("note").value === savedNote) return;
  change("the note", {note: [savedNote, savedNote = $("note").value]});
}

function select(beat) {
  selected = beat;
  drawBeat();
}

function stepBeat(by, kind) {
  for (let k = (selected ?? -1) + by; state?.beats[k]; k += by)
    if (!kind || state.beats[k].kind === kind) return select(k);
}

function step(by) {
  const next = walk[walk.indexOf(+location.hash.slice(1) - 1) + by];
  if (next != null) location.hash = next + 1;
  return next != null;
}

function accomplish() {
  if (!state && $("failure").hidden) return;  // what has not been seen is not reviewed
  if (state && !state.correction.reviewed) change("marking it reviewed", {reviewed: true});
  if (!step(1)) location.hash = "";
}

export const undo = () => travel("undo", "redo"), redo = () => travel("redo", "undo");
export const keys = {
  "j": () => step(1), "ArrowDown": () => step(1), "k": () => step(-1), "ArrowUp": () => step(-1),
  "ArrowRight": e => stepBeat(1, e.shiftKey && "ectopic"),
  "ArrowLeft": e => stepBeat(-1, e.shiftKey && "ectopic"),
  "Enter": accomplish, "Escape": () => paper.clearCalipers() || (location.hash = ""),
  ...Object.fromEntries(Object.keys(KINDS).map(kind => [kind[0], () => setKind(kind)])),
  "a": choose, "r": () => toggle("reviewed"), "x": () => toggle("excluded"), "n": () => $("note").focus(),
  "+": () => paper.zoom(1), "=": () => paper.zoom(1), "-": () => paper.zoom(-1),
  "g": e => paper.amplify(e.shiftKey ? -1 : 1),
};

Object.assign(paper.on, {select, bounds: setBounds, measure(measured, mv) {
  span = measured;
  const ms = span && span[1] - span[0], rate = ms >= 200 ? ` (${Math.round(60000 / ms)} a minute)` : "";
  $("measured").textContent = span ? `${ms} ms${rate}, ${mv.toFixed(2)} mV` : "Click a beat, or drag to measure";
  $("span").hidden = !(ms >= 40 && ms <= 300);
}});
$("kinds").append(...Object.keys(KINDS).map(name =>
  element("button", {name, title: KINDS[name], onclick: () => setKind(name)}, name[0].toUpperCase() + name.slice(1))));
$("span").onclick = () => {
  change("the choice of QRS", {beat_ms: null, bounds_ms: span});
  selected = null;
  paper.clearCalipers();
};
$("reset").onclick = () => {
  const removed = name => Object.fromEntries(Object.keys(state.correction[name]).map(key => [key, null]));
  change("the reset", {beat_ms: null, bounds_ms: null, kinds: removed("kinds"), bounds: removed("bounds")});
};
$("onset").onchange = $("offset").onchange = () =>
  setBounds(["onset", "offset"].map(id => $(id).value - state?.start_ms));
$("note").oninput = () => { clearTimeout(typing); typing = setTimeout(saveNote, 700); };
$("note").onblur = saveNote;
addEventListener("beforeunload", event => {
  if (state && $("note").value !== state.correction.note) event.preventDefault();
  saveNote();
});
for (const [id, onclick] of Object.entries({
  choose, undo, redo, previous: () => step(-1), next: () => step(1),
  reviewed: () => toggle("reviewed"), excluded: () => toggle("excluded"),
})) $(id).onclick = onclick;
