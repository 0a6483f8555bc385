"use strict";

// Text from the rig file reaches the page only through `fill`, as textContent.

const RATE_WINDOW_MS = 3000;
const MOST_ROUND_LEDS = 160; // along one side; more are drawn as plain pixels
const WIDE_CARD_LEDS = 100;
const UNLIT = "#14171b";
const SOURCES = {
  model:
    "The large pictures are modelled from the levels that were sent, in real time. The small " +
    "pictures and the timing are measured at the simulated pins, which skip to the newest frame.",
  pins: "The pictures and the timing are measured at the simulated pins, more slowly than real time.",
  sent: "The pictures are modelled from the levels that were sent to the hardware. Nothing is measured.",
};

const boardList = document.getElementById("boards");
const statusLine = document.getElementById("status");
const drawnAt = new WeakMap(); // board element -> when its recent frames were drawn
const drawn = new WeakMap(); // canvas or table -> what it shows
let newest = null; // the state that is yet to be drawn
let drawing = false;

function fill(element, fields) {
  for (const [name, text] of Object.entries(fields)) {
    const target = field(element, name);
    if (target.textContent !== String(text)) target.textContent = text;
  }
}

function field(element, name) {
  return element.querySelector(`[data-field="${name}"]`);
}

// Give `parent` one copy of a template for each item. Elements are kept, so nothing flickers.
function showEach(parent, templateId, items, show) {
  const template = document.getElementById(templateId).content.firstElementChild;
  while (parent.children.length > items.length) parent.lastElementChild.remove();
  while (parent.children.length < items.length) parent.append(template.cloneNode(true));
  return Promise.all(items.map((item, index) => show(parent.children[index], item)));
}

async function paint(canvas, { png, width, height }) {
  if (drawn.get(canvas) === png) return;
  drawn.set(canvas, png);
  const bytes = Uint8Array.from(atob(png), (letter) => letter.charCodeAt(0));
  const picture = await createImageBitmap(new Blob([bytes]));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d");
  pen.globalCompositeOperation = "copy";
  pen.drawImage(picture, 0, 0);
  pen.globalCompositeOperation = "lighten";
  pen.fillStyle = UNLIT;
  pen.fillRect(0, 0, width, height);
  picture.close();
}

function showDevice(element, device) {
  const facts = [`${device.lit} of ${device.channels} lit`];
  if (device.refresh_hz) facts.push(`refresh ${device.refresh_hz.toFixed(1)} Hz`);
  if (device.repeat_hz < device.refresh_hz) facts.push(`repeats at ${device.repeat_hz.toFixed(1)} Hz`);
  fill(element, { name: device.name, part: device.part, facts: facts.join(" · ") });
  element.classList.toggle("wide", device.width * device.height > WIDE_CARD_LEDS);
  const panel = element.querySelector(".panel");
  element.style.setProperty("--columns", device.width);
  element.style.setProperty("--rows", device.height);
  panel.classList.toggle("dense", Math.max(device.width, device.height) > MOST_ROUND_LEDS);
  element.querySelector(".inset").hidden = !device.pins;
  return Promise.all([
    paint(element.querySelector(".leds"), device),
    device.pins && paint(element.querySelector(".pins"), device.pins),
  ]);
}

function showMargin(row, { broken, ...texts }) {
  fill(row, texts);
  field(row, "margin").classList.toggle("broken", broken);
}

function showRate(element) {
  const start = performance.now() - RATE_WINDOW_MS;
  const times = (drawnAt.get(element) ?? []).filter((time) => time > start);
  drawnAt.set(element, times);
  fill(element, { rate: ((1000 * times.length) / RATE_WINDOW_MS).toFixed(1) });
}

async function showBoard(element, board) {
  element.dataset.source = board.source;
  await showEach(element.querySelector(".devices"), "device", board.devices, showDevice);
  if (!drawnAt.has(element)) showRate(element);
  else if (field(element, "frames").textContent !== String(board.frames)) {
    drawnAt.get(element).push(performance.now());
  }
  const broken = board.margins.filter((margin) => margin.broken).length;
  const kept = board.margins.length ? `all ${board.margins.length} kept` : "not checked yet";
  fill(element, {
    rig: board.rig,
    board: board.board,
    source: SOURCES[board.source],
    frames: board.frames,
    checked: board.checked,
    time: `${board.time_s.toFixed(3)} s`,
    verdict: broken ? `${broken} broken` : kept,
  });
  field(element, "verdict").classList.toggle("broken", broken > 0);
  const table = element.querySelector("tbody");
  const margins = JSON.stringify(board.margins);
  if (drawn.get(table) !== margins) showEach(table, "margin", board.margins, showMargin);
  drawn.set(table, margins);
}

// At most one state for each refresh of the screen, and always the newest.
async function drawNewest() {
  if (drawing) return;
  drawing = true;
  try {
    while (newest) {
      const boards = JSON.parse(newest);
      newest = null;
      await showEach(boardList, "board", boards, showBoard);
      await new Promise(requestAnimationFrame);
    }
  } finally {
    drawing = false;
  }
}

function showStatus(live) {
  statusLine.textContent = live ? "live" : "ledloom has stopped";
  statusLine.classList.toggle("live", live);
}

const events = new EventSource("events");
events.onopen = () => {
  boardList.replaceChildren(); // a restarted service counts its frames afresh
  showStatus(true);
};
events.onerror = () => showStatus(false);
events.onmessage = (event) => {
  newest = event.data;
  drawNewest();
};
setInterval(() => [...boardList.children].forEach(showRate), 500);
