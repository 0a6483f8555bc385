"use strict";

// Text from the rig file reaches the page only as textContent.

const RATE_WINDOW_MS = 3000;
const MOST_ROUND_LEDS = 160; // along one side; more are drawn as plain pixels
const WIDE_CARD_LEDS = 100;
const UNLIT = [14, 16, 19];
const FAINTEST = 72; // the code at which the brightest LED of a picture is drawn, at the least
const SILENCE_MS = 3000; // ledloom repeats its state every second
// In sRGB, as shares of full light.
const HUES = {
  red: [1, 0, 0], green: [0, 1, 0], blue: [0, 0, 1], white: [1, 1, 1],
  amber: [1, 0.7, 0], yellow: [1, 1, 0], orange: [1, 0.5, 0], lime: [0.7, 1, 0],
  cyan: [0, 1, 1], violet: [0.55, 0, 1], purple: [0.75, 0, 1], pink: [1, 0.45, 0.7],
};
const ASK_EVERY_MS = 200;
const SOURCES = {
  model:
    "The large pictures are modelled from the levels that were sent, in real time. The small " +
    "pictures and the timing are measured at the simulated pins, which skip to the newest frame.",
  pins: "The pictures and the timing are measured at the simulated pins, more slowly than real time.",
  sent: "The pictures are modelled from the levels that were sent to the hardware. Nothing is measured.",
};

const boardList = document.getElementById("boards");
const statusLine = document.getElementById("status");
const tip = document.getElementById("pixel");
const drawnAt = new WeakMap(); // board element -> when its recent frames were drawn
const drawn = new WeakMap(); // canvas or table -> what it shows
let newest = null; // the state that is yet to be drawn
let drawing = false;
let pointed = null; // the canvas and the pixel, or the lamp, that the user is asking about
let heard = null; // the last state that came
let heardAt = performance.now();
let outage = ""; // why there is no news
let health = "connecting";
let asking = false;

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

function showLines(list, lines) {
  showEach(list, "line", lines, (item, line) => {
    if (item.textContent !== line) item.textContent = line;
  });
}

function percent(share) {
  return `${Number((100 * share).toPrecision(3))} %`;
}

// A screen cannot show what the eye sees on a real LED, so a faint picture is drawn brighter. One
// gain for all of it keeps its contrast, and what is nearly black stays so.
function liftFaint(rgba) {
  let most = 0;
  for (let at = 0; at < rgba.length; at += 4) most = Math.max(most, rgba[at], rgba[at + 1], rgba[at + 2]);
  const gain = most && Math.sqrt(FAINTEST ** 2 + most ** 2 * (1 - (FAINTEST / 255) ** 2)) / most;
  for (let at = 0; at < rgba.length; at += 4) {
    for (let colour = 0; colour < 3; colour++) {
      rgba[at + colour] = UNLIT[colour] + rgba[at + colour] * gain * (1 - UNLIT[colour] / 255);
    }
  }
}

// The rectangle is in pixels of the picture.
function place(element, [x, y, width, height]) {
  for (const [name, value] of Object.entries({ x, y, width, height })) {
    element.style.setProperty(`--${name}`, value);
  }
}

async function paint(canvas, { png, width, height }) {
  if (drawn.get(canvas) === png) return;
  drawn.set(canvas, png);
  const bytes = Uint8Array.from(atob(png), (letter) => letter.charCodeAt(0));
  const picture = await createImageBitmap(new Blob([bytes]));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const pen = canvas.getContext("2d", { willReadFrequently: true });
  pen.globalCompositeOperation = "copy";
  pen.drawImage(picture, 0, 0);
  picture.close();
  const pixels = pen.getImageData(0, 0, width, height);
  liftFaint(pixels.data);
  pen.putImageData(pixels, 0, 0);
}

function showDevice(element, device) {
  const facts = [`${device.lit} of ${device.channels} lit`];
  if (device.refresh_hz) facts.push(`refresh ${device.refresh_hz.toFixed(1)} Hz`);
  if (device.repeat_hz < device.refresh_hz) facts.push(`repeats at ${device.repeat_hz.toFixed(1)} Hz`);
  fill(element, {
    name: device.name,
    part: device.part,
    facts: facts.join(" · "),
    limited: device.limited < 1 ? `max_current limits it to ${percent(device.limited)}` : "",
  });
  showEach(element.querySelector(".aways"), "away", device.away, place);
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

function showLamp(item, { outputs, triggers }) {
  const lamp = item.firstElementChild;
  const state = JSON.stringify([outputs, triggers]);
  if (drawn.get(lamp)?.state === state) return;
  drawn.set(lamp, { state, outputs });
  const names = [...new Set(outputs.map(({ led }) => led))];
  fill(lamp, { names: names.join("\n"), trigger: triggers.map(triggerInWords).join(", ") });
  const hues = outputs.map(({ colour }) => HUES[colour ?? "white"]);
  const mix = (at) => outputs.reduce((sum, { light }, n) => sum + light * hues[n][at] ** 2.2, 0);
  const rgb = [0, 1, 2].map((at) => 255 * Math.min(mix(at), 1) ** (1 / 2.2));
  liftFaint(rgb);
  const bulb = lamp.querySelector(".bulb");
  bulb.style.backgroundColor = `rgb(${rgb})`;
  // The rim gives a plain LED's colour even while it is dark.
  bulb.style.borderColor = hues.length > 1 ? "" : `rgb(${hues[0].map((share) => 130 * share)})`;
  bulb.ariaLabel = outputs.some(({ light }) => light) ? "lit" : "dark";
}

function triggerInWords(trigger) {
  if (trigger === "missing") return "missing from the LED class";
  return trigger === "none" ? "no trigger" : trigger;
}

function showMargin(row, { broken, ...texts }) {
  fill(row, texts);
  field(row, "margin").classList.toggle("broken", broken);
}

function showSource(item, [sender, state, pace, problems, senders]) {
  fill(item, { sender, state, pace });
  showLines(item.querySelector(".warning"), problems);
  showEach(item.querySelector(".senders"), "source", senders, showSource);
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
    more: board.more_lamps ? `${board.more_lamps} more named LEDs are not drawn one by one.` : "",
    dimmer: percent(board.dimmer),
    frames: board.frames,
    checked: board.checked,
    time: `${board.time_s.toFixed(3)} s`,
    verdict: broken ? `${broken} broken` : kept,
  });
  field(element, "verdict").classList.toggle("broken", broken > 0);
  field(element, "dimmer").classList.toggle("warning", board.dimmer < 1);
  const faults = board.absent.map(({ rig, why }) => `${rig}: ${why}`);
  showLines(element.querySelector(".faults"), [...faults, board.chip_fault].filter(Boolean));
  showEach(element.querySelector(".lamps"), "lamp", board.lamps, showLamp);
  showEach(element.querySelector(".sources"), "source", board.sources, showSource);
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
      health = statusOf(boards);
      showStatus();
      askAboutPixel();
      await new Promise(requestAnimationFrame);
    }
  } finally {
    drawing = false;
  }
}

function statusOf(boards) {
  const absent = boards.flatMap((board) => board.absent).length;
  if (absent) return absent > 1 ? `${absent} boards are away` : "a board is away";
  if (boards.some((board) => board.chip_fault)) return "a chip has failed";
  if (!boards.length) return "no board yet";
  return boards.every((board) => board.closed) ? "ended" : "live";
}

function showStatus() {
  const isSilent = performance.now() - heardAt > SILENCE_MS;
  const why = outage || (isSilent ? "ledloom does not answer" : "");
  const text = why ? `no news: ${why}` : health;
  if (statusLine.textContent !== text) statusLine.textContent = text;
  statusLine.classList.toggle("live", text === "live");
  // The last picture of a program that has ended is still worth seeing.
  document.body.classList.toggle("stale", Boolean(why) && health !== "ended");
  if (!why) return;
  for (const pace of document.querySelectorAll("[data-field=pace]")) pace.textContent = "no news";
  heard = null; // so that even the same state is drawn again
}

function showLed(item, led) {
  const others = led.channels > 1 ? ` and ${led.channels - 1} more` : "";
  const colour = led.colour ? `, ${led.colour}` : "";
  const channel = `${led.device}, channel ${led.channel}${others}${colour}`;
  const level = led.level === null ? "" : `level ${led.level} of ${led.max_level} · `;
  fill(item, {
    led: led.led ? `${led.led} (${channel})` : channel,
    output: led.output,
    level: `${level}${percent(led.light)} of full drive`,
  });
}

function placeOf(element) {
  return [...element.parentElement.children].indexOf(element);
}

// One question at a time, and one more if the pointer or the picture has changed meanwhile.
async function askAboutPixel() {
  if (pointed?.lamp) showTip("", drawn.get(pointed.lamp).outputs, pointed.lamp);
  if (!pointed?.canvas) return;
  pointed.isStale = true;
  if (asking) return;
  asking = true;
  try {
    while (pointed?.isStale) {
      const asked = pointed;
      const { canvas, x, y } = asked;
      asked.isStale = false;
      const [board, device] = [".board", ".device"].map((kind) => placeOf(canvas.closest(kind)));
      const leds = await (await fetch(`pixel/${board}/${device}/${x}/${y}`)).json();
      if (asked !== pointed) continue;
      const title = `x ${x}, y ${y}${leds.length ? "" : ": no LED"}`;
      showTip(title, leds, canvas.parentElement.querySelector(".marker"));
      await new Promise((done) => setTimeout(done, ASK_EVERY_MS));
    }
  } catch {
    point(null); // ledloom has stopped, or the picture has gone
  } finally {
    asking = false;
  }
}

function showTip(title, leds, marker) {
  tip.querySelector("h4").textContent = title;
  showEach(tip.querySelector("ul"), "led", leds, showLed);
  const [gap, { clientWidth, clientHeight }] = [12, document.documentElement];
  const { left, top, bottom } = marker.getBoundingClientRect();
  tip.hidden = false;
  const fitsBelow = bottom + gap + tip.offsetHeight <= clientHeight;
  const x = Math.max(0, Math.min(left, clientWidth - tip.offsetWidth - gap));
  const y = fitsBelow ? bottom + gap : Math.max(0, top - gap - tip.offsetHeight);
  tip.style.translate = `${x + scrollX}px ${y + scrollY}px`;
}

function point(pixel) {
  if (pixel && ["lamp", "canvas", "x", "y"].every((key) => pixel[key] === pointed?.[key])) return;
  if (pointed?.canvas) pointed.canvas.parentElement.querySelector(".marker").hidden = true;
  pointed = pixel;
  if (!pixel) {
    tip.hidden = true;
    return;
  }
  if (pixel.canvas) {
    const marker = pixel.canvas.parentElement.querySelector(".marker");
    place(marker, [pixel.x, pixel.y, 1, 1]);
    marker.hidden = false;
  }
  askAboutPixel();
}

function pixelUnder({ target: canvas, clientX, clientY }) {
  const lamp = canvas.closest?.(".lamp");
  if (lamp) return { lamp };
  if (!canvas.matches?.(".leds")) return null;
  const box = canvas.getBoundingClientRect();
  const step = (share, count) => Math.max(0, Math.min(Math.floor(share * count), count - 1));
  const x = step((clientX - box.left) / box.width, canvas.width);
  return { canvas, x, y: step((clientY - box.top) / box.height, canvas.height) };
}

for (const kind of ["pointermove", "pointerdown", "focusin"]) {
  document.addEventListener(kind, (event) => point(pixelUnder(event)));
}

document.addEventListener("keydown", ({ key }) => key === "Escape" && point(null));

// A state, or null if the stream has broken.
function hear(state) {
  if (state && outage) {
    point(null);
    boardList.replaceChildren(); // a restarted service counts its frames afresh
  }
  outage = state ? "" : "ledloom has stopped";
  if (!state) return showStatus();
  heardAt = performance.now();
  if (state === heard) return;
  newest = heard = state;
  drawNewest();
}

// A browser opens only six connections to one server, so one tab takes the stream for all. When it
// is closed, the next gets the lock.
const tabs = new BroadcastChannel("states");
tabs.onmessage = ({ data }) => hear(data);
navigator.locks.request("events", () => {
  const events = new EventSource("events");
  events.onmessage = events.onerror = ({ data = null }) => {
    tabs.postMessage(data);
    hear(data);
  };
  return new Promise(() => {});
});
setInterval(() => {
  [...boardList.children].forEach(showRate);
  showStatus();
}, 500);
