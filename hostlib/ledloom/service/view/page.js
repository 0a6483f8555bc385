"use strict";

// Text from the rig file reaches the page only through `fill`, as textContent.

const RATE_WINDOW_MS = 3000;
const MOST_ROUND_LEDS = 160; // along one side; more are drawn as plain pixels
const WIDE_CARD_LEDS = 100;

const boardList = document.getElementById("boards");
const statusLine = document.getElementById("status");
const frameCounts = new WeakMap(); // board element -> recent {at, frames}

function fill(element, fields) {
  for (const [name, text] of Object.entries(fields)) {
    field(element, name).textContent = text;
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
  items.forEach((item, index) => show(parent.children[index], item));
}

function showDevice(element, device) {
  const facts = [`${device.lit} of ${device.channels} lit`];
  if (device.refresh_hz) facts.push(`refresh ${device.refresh_hz.toFixed(1)} Hz`);
  if (device.repeat_hz < device.refresh_hz) facts.push(`repeats at ${device.repeat_hz.toFixed(1)} Hz`);
  fill(element, { name: device.name, part: device.part, facts: facts.join(" · ") });
  element.classList.toggle("wide", device.width * device.height > WIDE_CARD_LEDS);
  const panel = element.querySelector(".panel");
  panel.style.setProperty("--columns", device.width);
  panel.style.setProperty("--rows", device.height);
  panel.classList.toggle("dense", Math.max(device.width, device.height) > MOST_ROUND_LEDS);
  for (const image of panel.children) image.src = `data:image/png;base64,${device.png}`;
}

function showMargin(row, { broken, ...texts }) {
  fill(row, texts);
  field(row, "margin").classList.toggle("broken", broken);
}

function showRate(element) {
  const counts = frameCounts.get(element);
  const start = performance.now() - RATE_WINDOW_MS;
  while (counts.length > 1 && counts[1].at < start) counts.shift();
  const frames = counts.at(-1).frames - counts[0].frames;
  fill(element, { rate: ((1000 * frames) / RATE_WINDOW_MS).toFixed(1) });
}

function showBoard(element, board) {
  const broken = board.margins.filter((margin) => margin.broken).length;
  fill(element, {
    rig: board.rig,
    board: board.board,
    frames: board.frames,
    time: `${board.time_s.toFixed(3)} s`,
    verdict: broken ? `${broken} broken` : `all ${board.margins.length} kept`,
  });
  field(element, "verdict").classList.toggle("broken", broken > 0);
  if (!frameCounts.has(element)) frameCounts.set(element, []);
  frameCounts.get(element).push({ at: performance.now(), frames: board.frames });
  showRate(element);
  showEach(element.querySelector(".devices"), "device", board.devices, showDevice);
  showEach(element.querySelector("tbody"), "margin", board.margins, showMargin);
}

function showStatus(live) {
  statusLine.textContent = live ? "live" : "the service has stopped";
  statusLine.classList.toggle("live", live);
}

const events = new EventSource("events");
events.onopen = () => {
  boardList.replaceChildren(); // a restarted service counts its frames afresh
  showStatus(true);
};
events.onerror = () => showStatus(false);
events.onmessage = (event) => showEach(boardList, "board", JSON.parse(event.data), showBoard);
setInterval(() => [...boardList.children].forEach(showRate), 500);
