// A report's map and its time slider.

import { byId, clockTime, html } from "./dom.js";
import { NetworkMap } from "./map.js";

/** The longest time that playing a whole run takes. */
const PLAY_MS = 20000;

/** @type {{label: string, replay: {layout: Layout, frames: Frame[]}}[]} */
const runs = JSON.parse(String(byId("replays").textContent));
const slider = /** @type {HTMLInputElement} */ (byId("time"));
const choice = /** @type {HTMLSelectElement} */ (byId("run"));
const play = byId("play");
/** @type {NetworkMap} */
let map;
let isPlaying = false;

function seek() {
  const frames = runs[choice.selectedIndex].replay.frames;
  const time = slider.valueAsNumber;
  const passed = frames.filter((frame) => frame.time_s <= time + 1e-6).length;
  const [from, to] = [frames[Math.max(passed - 1, 0)], frames[Math.min(passed, frames.length - 1)]];
  map.show(from, []);
  map.move(from.places, to.places, from === to ? 0 : (time - from.time_s) / (to.time_s - from.time_s));
  byId("clock").textContent = `${clockTime(time)} / ${clockTime(Number(slider.max))}`;
}

function choose() {
  const { layout, frames } = runs[choice.selectedIndex].replay;
  map = new NetworkMap(byId("map"), layout, false);
  map.extent = frames.flatMap((frame) => frame.places);
  slider.max = String(frames[frames.length - 1].time_s);
  seek();
}

/** @param {boolean} on */
function setPlaying(on) {
  isPlaying = on;
  play.textContent = on ? "Pause" : "Play";
}

/** @param {number} before */
function playFrom(before) {
  requestAnimationFrame((now) => {
    if (!isPlaying) return;
    const end = Number(slider.max);
    const time = slider.valueAsNumber + Math.max(now - before, 0) * Math.max(end / PLAY_MS, 0.001);
    slider.valueAsNumber = Math.min(time, end);
    setPlaying(time < end);
    seek();
    playFrom(now);
  });
}

play.onclick = () => {
  if (slider.valueAsNumber >= Number(slider.max) - 1e-6) slider.valueAsNumber = 0;
  setPlaying(!isPlaying);
  playFrom(performance.now());
};
for (const mark of document.querySelectorAll(".mark[data-run]")) {
  mark.addEventListener("click", () => {
    setPlaying(false);
    const run = Number(mark.getAttribute("data-run"));
    if (choice.selectedIndex !== run) {
      choice.selectedIndex = run;
      choose();
    }
    slider.valueAsNumber = Number(mark.getAttribute("data-time"));
    seek();
    slider.scrollIntoView({ block: "nearest" });
  });
}
slider.oninput = seek;
choice.onchange = choose;
choice.append(...runs.map(({ label }) => html("option", {}, label)));
choose();
