// The time slider of a run that is over.

import { byId, set, write } from "./dom.js";
import { clock } from "./wording.js";

const FRAME_MS = 200;
const FRAMES = 300; // in playing a whole run

export function showTimeline(session) {
  const { about } = session;
  const slider = byId("slider");
  let [timer, shown] = [null, null];

  function play(on) {
    clearInterval(timer);
    timer = on ? setInterval(advance, FRAME_MS) : null;
    write(byId("play"), on ? "Pause" : "Play");
  }

  function advance() {
    const [step, last] = [slider.valueAsNumber, session.state.latest_step];
    slider.value = step >= last ? about.first_step : step + Math.ceil((last - about.first_step) / FRAMES);
    session.seek(slider.valueAsNumber);
    if (slider.valueAsNumber >= last) play(false);
  }

  byId("play").addEventListener("click", () => play(timer === null));
  slider.addEventListener("input", () => session.seek(slider.valueAsNumber));
  session.on("state", () => {
    const { state } = session;
    byId("timeline").hidden = !session.over;
    if (!session.over) return;
    set(slider, { min: about.first_step, max: state.latest_step, "aria-valuetext": clock(state.time_s) });
    if (state.step !== shown && timer === null && document.activeElement !== slider) slider.value = state.step;
    shown = state.step;
    write(byId("first-time"), clock(about.first_step * about.step_s));
    write(byId("last-time"), clock(state.latest_step * about.step_s));
  });
}
