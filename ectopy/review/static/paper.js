// ECG paper with zoom and calipers, and a lens on the selected beat. Times are in ms from the start
// of what was read.

import {$, clamp, element, request, toast} from "./common.js";

const LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"];
const SPEEDS = [12.5, 25, 50, 100, 200], GAINS = [2.5, 5, 10, 20, 40, 80, 160];  // mm/s and mm/mV
const LEFT = 56, TOP = 28, BOTTOM = 16;  // px for the leads' names, the beats' marks and the times
const LENS_MS = 400, QRS_MS = [40, 300];
const INK = "#1c2430", ACCENT = "#6d35d6", MUTED = "#5d6778";

// What the paper reports: select(beat), bounds([onset, offset]), measure([start, end] or null).
export const on = {};
let state, chunks, selected = null, bounds = null, lensStart = 0, calipers = null;
let speed = 25, gain = 10, waiting = false;

const scroller = $("scroller"), paper = $("paper"), lens = $("lens");
const pxPerMm = () => clamp((scroller.clientWidth - LEFT - 4) / 250, 3, 7);
const pxPerMs = () => pxPerMm() * speed / 1000;
const toX = ms => LEFT + ms * pxPerMs();
const toMs = event => (event.clientX - $("sheet").getBoundingClientRect().left - LEFT) / pxPerMs();
const lensX = ms => (ms - lensStart) * lens.clientWidth / LENS_MS;
const visible = () => [0, scroller.clientWidth - LEFT].map(x => (scroller.scrollLeft + x) / pxPerMs());

// mV of a lead at a whole ms; undefined until its chunk has come.
function sample(lead, ms) {
  if (ms < 0 || ms >= state.duration_ms) return undefined;
  const k = Math.floor(ms / state.chunk_ms), own = chunks;
  if (!own.has(k)) {
    own.set(k, null);
    request(`recordings/${state.row.index}/signals/${k}`).then(async response => {
      own.set(k, new Float32Array(await response.arrayBuffer()));
      redraw();
    }, error => toast(error.message, true));
  }
  const chunk = own.get(k);
  return chunk?.[lead * chunk.length / 12 + ms % state.chunk_ms];
}

function context(canvas, width, height) {
  Object.assign(canvas, {width: width * devicePixelRatio, height: height * devicePixelRatio});
  if (canvas !== $("overview")) Object.assign(canvas.style, {width: `${width}px`, height: `${height}px`});
  const c = canvas.getContext("2d");
  c.scale(devicePixelRatio, devicePixelRatio);
  return Object.assign(c, {lineJoin: "round", font: "11px system-ui, sans-serif"});
}

function stroke(c, colour, width, path) {
  Object.assign(c, {strokeStyle: colour, lineWidth: width}).beginPath();
  path();
  c.stroke();
}

function fill(c, colour, ...box) {
  Object.assign(c, {fillStyle: colour}).fillRect(...box);
}

function text(c, colour, align, ...what) {
  Object.assign(c, {fillStyle: colour, textAlign: align}).fillText(...what);
}

// Of the samples that share a pixel, only the lowest and the highest are drawn.
function trace(c, lead, start, end, x, y) {
  const step = Math.max(1, Math.floor(1 / devicePixelRatio / (x(1) - x(0))));
  for (let first = Math.floor(start / step) * step; first <= end; first += step) {
    let low, high;
    for (let ms = first; ms < first + step; ms++) {
      const mv = sample(lead, ms);
      if (mv === undefined) continue;
      if (!low || mv < low.mv) low = {ms, mv};
      if (!high || mv > high.mv) high = {ms, mv};
    }
    if (low) for (const {ms, mv} of low.ms < high.ms ? [low, high] : [high, low]) c.lineTo(x(ms), y(mv));
  }
}

function drawPaper() {
  const {clientWidth: width, clientHeight: height, scrollLeft} = scroller;
  const c = context(paper, width, height), mm = pxPerMm(), scale = pxPerMs(), [start, end] = visible();
  const x = ms => LEFT + ms * scale - scrollLeft, pitch = (height - TOP - BOTTOM) / 12.6;
  const baseline = lead => TOP + (lead + 0.9) * pitch;
  for (const [step, colour] of [[mm, "#fceaea"], [5 * mm, "#f2bcbc"]]) {
    for (let at = LEFT - scrollLeft % step; at < width; at += step) fill(c, colour, at - 0.4, TOP, 0.8, height);
    for (let at = TOP; at < height; at += step) fill(c, colour, 0, at - 0.4, width, 0.8);
  }
  const band = ([a, b], colour, top = TOP, size = height) => fill(c, colour, x(a), top, x(b) - x(a), size);
  for (const [lead, ...span] of state.noise) band(span, "#f5c51855", baseline(lead) - pitch / 2, pitch);
  if (state.answered_ms) band(state.answered_ms, "#6d35d618");
  LEADS.forEach((_, lead) => state.lacking.includes(LEADS[lead]) ||
    stroke(c, INK, 1.05, () => trace(c, lead, start, end, x, mv => baseline(lead) - mv * gain * mm)));

  fill(c, "#fff", 0, height - BOTTOM, width, BOTTOM);
  const tick = speed >= 100 ? 200 : 1000;
  for (let ms = Math.ceil((state.start_ms + start) / tick) * tick; ms < state.start_ms + end - 20 / scale; ms += tick)
    text(c, MUTED, "left", `${ms / 1000} s`, x(ms - state.start_ms), height - 4);
  if (calipers) {
    const [a, b] = calipers.ms.map(x), [top, bottom] = calipers.y;
    stroke(c, "#0b7285", 1.3, () => {
      for (const at of [a, b]) { c.moveTo(at, TOP); c.lineTo(at, height - BOTTOM); }
      c.moveTo(a, top); c.lineTo(b, top); c.moveTo(b - 5, bottom); c.lineTo(b + 5, bottom);
    });
    fill(c, "#0b7285", (a + b) / 2 - 27, top - 21, 54, 17);
    text(c, "#fff", "center", `${Math.abs(calipers.ms[1] - calipers.ms[0])} ms`, (a + b) / 2, top - 8);
  }
  fill(c, "#fff", 0, 0, LEFT, height);
  const foot = baseline(11), pulse = [[34, 0], [38, 0], [38, 1], [49, 1], [49, 0], [53, 0]];
  if (state.calibrated) stroke(c, INK, 1, () => pulse.forEach(([at, mv]) => c.lineTo(at, foot - mv * gain * mm)));
  c.font = "600 12px system-ui, sans-serif";
  LEADS.forEach((name, lead) => text(c, INK, "left", name, 8, baseline(lead) + 4));
}

function drawMarks() {
  const [start, end] = visible(), used = new Set(state.used);
  $("marks").replaceChildren(...state.beats.flatMap((beat, k) => {
    const middle = (beat.onset + beat.offset) / 2;
    if (middle < start || middle > end) return [];
    const changed = beat.key in state.correction.kinds || beat.key in state.correction.bounds;
    const mark = element("button", {
      className: [beat.kind, used.has(k) ? "used" : "", changed ? "changed" : ""].join(" "),
      title: `Beat ${k + 1}: ${beat.kind}`, ariaCurrent: k === selected, tabIndex: -1,
      onclick: () => on.select(k),
    }, beat.kind[0].toUpperCase());
    mark.style.left = `${toX(middle)}px`;
    return [mark];
  }));
}

function drawOverview() {
  const canvas = $("overview"), {clientWidth: width, clientHeight: height} = canvas;
  const c = context(canvas, width, height), x = ms => ms * width / state.duration_ms;
  const [start, end] = visible().map(x);
  fill(c, "#e4e7ed", start, 0, Math.max(end - start, 3), height);
  for (const [ectopic, colour, top] of [[false, "#a6aebb", 8], [true, "#c98a00", 3]])
    for (const beat of state.beats)
      if ((beat.kind === "ectopic") === ectopic) fill(c, colour, x(beat.onset), top, 2, height - 2 * top);
}

// All twelve leads over each other, which shows best where the first begins and the last ends.
function drawLens() {
  const {clientWidth: width, clientHeight: height} = lens, c = context(lens.firstChild, width, height);
  const end = lensStart + LENS_MS, onset = state.beats[selected]?.onset ?? bounds[0];
  const zero = LEADS.map((_, lead) => sample(lead, Math.min(onset, state.duration_ms - 1)) ?? 0);
  let low = -0.2, high = 0.2;
  LEADS.forEach((_, lead) => trace({lineTo(_, mv) {
    low = Math.min(low, mv);
    high = Math.max(high, mv);
  }}, lead, lensStart, end, ms => ms, mv => mv - zero[lead]));
  for (let ms = Math.ceil(lensStart / 40) * 40; ms < end; ms += 40) fill(c, "#fceaea", lensX(ms), 0, 1, height);
  LEADS.forEach((_, lead) => stroke(c, lead < 6 ? "#8791a1" : INK, 1, () =>
    trace(c, lead, lensStart, end, lensX, mv => 6 + (height - 12) * (high - mv + zero[lead]) / (high - low))));
  c.font = "600 12px system-ui, sans-serif";
  text(c, ACCENT, "left", `${bounds[1] - bounds[0]} ms`, 8, 17);
}

function redraw() {
  if (waiting) return;
  waiting = true;
  requestAnimationFrame(() => {
    waiting = false;
    if (!state || !scroller.clientWidth) return;
    $("speed").textContent = `${speed} mm/s`;
    $("gain").textContent = `${gain} mm/mV${state.calibrated ? "" : "?"}`;
    layOut();
    drawPaper();
    drawMarks();
    drawOverview();
    if (bounds) drawLens();
    for (const {handle, side, x} of handles) {
      handle.hidden = !bounds;
      if (bounds) handle.style.left = `${x(bounds[side])}px`;
    }
  });
}

function layOut() {
  $("sheet").style.width = `${Math.floor(toX(state.duration_ms))}px`;
}

// Call `move` while the pointer is held down on `target`, and `end` when it is let go.
function drag(target, {begin = () => {}, move, end = () => {}}) {
  target.onpointerdown = event => {
    if (event.button) return;
    target.setPointerCapture(event.pointerId);
    begin(event);
    target.onpointermove = move;
  };
  target.onpointerup = event => { if (target.onpointermove) end(event); };
  target.onlostpointercapture = () => target.onpointermove = null;
}

const handles = [[$("sheet"), toX], [lens, lensX]].flatMap(([parent, x]) => [0, 1].map(side => {
  const handle = parent.appendChild(element("div", {className: "handle", hidden: true}));
  let from;
  drag(handle, {
    begin: event => from = {x: event.clientX, ms: bounds[side]},
    move(event) {
      const limits = side ? QRS_MS.map(w => bounds[0] + w) : QRS_MS.map(w => bounds[1] - w).reverse();
      const ms = from.ms + (event.clientX - from.x) / (x(1) - x(0));
      bounds[side] = clamp(clamp(Math.round(ms), ...limits), 0, state.duration_ms);
      redraw();
    },
    end: () => bounds[side] !== from.ms && on.bounds([...bounds]),
  });
  return {handle, side, x};
}));

let press;
drag(paper, {
  begin: event => press = {x: event.clientX, y: event.offsetY, ms: toMs(event), moved: false},
  move(event) {
    press.moved ||= Math.abs(event.clientX - press.x) + Math.abs(event.offsetY - press.y) > 5;
    if (!press.moved || event.pointerType === "touch" && !paper.classList.contains("measuring")) return;
    const ms = [press.ms, toMs(event)].map(at => clamp(Math.round(at), 0, state.duration_ms));
    calipers = {ms, y: [press.y, event.offsetY]};
    on.measure([...ms].sort((a, b) => a - b), (press.y - event.offsetY) / (gain * pxPerMm()));
    redraw();
  },
  end() {
    if (press.moved) return;
    clearCalipers();
    const away = state.beats.map(beat => Math.abs((beat.onset + beat.offset) / 2 - press.ms));
    const nearest = away.reduce((best, ms, k) => ms < away[best] ? k : best, 0);
    if (away[nearest] < 300) on.select(nearest);
  },
});

const seek = event => centre(event.offsetX / $("overview").clientWidth * state.duration_ms);
drag($("overview"), {begin: seek, move: seek});

function centre(ms) {
  scroller.scrollLeft = toX(ms) - (scroller.clientWidth + LEFT) / 2;
}

export function clearCalipers() {
  const had = Boolean(calipers);
  calipers = null;
  on.measure(null);
  redraw();
  return had;
}

export function zoom(by) {
  if (!state) return;
  const [start, end] = visible(), inSight = bounds && bounds[1] > start && bounds[0] < end;
  speed = SPEEDS[clamp(SPEEDS.indexOf(speed) + by, 0, SPEEDS.length - 1)];
  layOut();
  centre(inSight ? (bounds[0] + bounds[1]) / 2 : (start + end) / 2);
  redraw();
}

export function amplify(by) {
  gain = GAINS[clamp(GAINS.indexOf(gain) + by, 0, GAINS.length - 1)];
  clearCalipers();
}

// Show a recording, with the bounds of the selected beat, or of a QRS that is no beat's.
export function show(recording, beat, qrs) {
  const fresh = recording.row.index !== state?.row.index;
  const moved = fresh || beat !== selected || !bounds || !qrs || qrs[0] < lensStart || qrs[1] > lensStart + LENS_MS;
  [state, selected, bounds] = [recording, beat, qrs && [...qrs]];
  layOut();
  if (fresh) {
    chunks = new Map();
    scroller.scrollLeft = 0;
    const room = (scroller.clientHeight - TOP - BOTTOM) / 12.6 / pxPerMm();
    gain = state.size_mv * 10 > 1.5 * room ? 5 : 10;
    if (!state.calibrated && state.size_mv < 0.4)  // a guessed unit may leave the waves tiny
      gain = GAINS.findLast(one => state.size_mv * one < room) ?? gain;
    clearCalipers();
  }
  if (moved && bounds) {
    const [start, end] = visible(), middle = (bounds[0] + bounds[1]) / 2;
    lensStart = Math.round(middle - LENS_MS / 2);
    if (bounds[0] < start || bounds[1] > end) centre(middle);
  }
  redraw();
}

scroller.onscroll = redraw;
new ResizeObserver(redraw).observe(scroller);
$("slower").onclick = () => zoom(-1);
$("faster").onclick = () => zoom(1);
$("smaller").onclick = () => amplify(-1);
$("larger").onclick = () => amplify(1);
$("calipers").onclick = () => {
  $("calipers").ariaPressed = paper.classList.toggle("measuring");
  clearCalipers();
};
