// Follows the server's state, sends commands, and holds what this browser has selected.

import { get, post, Refusal } from "./api.js";
import { Plant } from "./plant.js";

const POLL_MS = 250;
const RETRY_MS = 2000;

/** Emits "state", "selection", "link" (the error of a poll, or null) and "refusal". */
export class Session {
  #listeners = [];
  #answered = 0; // commands: a poll that one of them overtook is out of date
  #wake = () => {};
  #wantedStep = null;

  constructor(about, state) {
    this.about = about;
    this.plant = new Plant(about);
    this.state = state;
    this.plant.read(state);
    this.selected = null;
    this.channel = null;
  }

  on(topic, listener) {
    this.#listeners.push([topic, listener]);
  }

  emit(topic, detail) {
    for (const [heard, listener] of this.#listeners) if (heard === topic) listener(detail);
  }

  get over() {
    return this.about.mode === "recording" || ["finished", "failed"].includes(this.state.status);
  }

  may(command) {
    return this.about.commands.includes(command) && !this.over && this.state.status !== "finishing";
  }

  /** With `reveal`, the diagrams bring the element into view. */
  select(element, channel = element.main, reveal = false) {
    Object.assign(this, { selected: element, channel });
    this.emit("selection", reveal);
  }

  selectChannel(name) {
    const channel = this.plant.channels.get(name);
    if (channel) this.select(channel.owner, channel, true);
  }

  /** Shows an earlier step of a run that is over. */
  seek(step) {
    this.#wantedStep = Math.max(this.about.first_step, Math.min(this.state.latest_step, Math.round(step)));
    this.#wake();
  }

  /** Resolves to whether the command was carried out. */
  async command(name, details = {}, refused = (text) => this.emit("refusal", text)) {
    let state;
    try {
      state = await post({ do: name, ...details });
    } catch (error) {
      refused(
        error instanceof Refusal
          ? `Refused: ${error.message}`
          : "No answer from the server; see the log for whether the command arrived",
      );
      return false;
    }
    this.#answered += 1;
    this.#take(state);
    return true;
  }

  async follow() {
    for (;;) {
      const [answered, step] = [this.#answered, this.#wantedStep];
      const seeking = step !== null && step !== this.state.step;
      let [state, fault] = [null, null];
      try {
        if (step === null) state = await get("state", { after: this.state.version });
        else state = await get("state", { step });
      } catch (error) {
        fault = error;
      }
      this.emit("link", fault);
      if (fault?.status === 401) return; // tokens do not outlive their server
      if (state && answered === this.#answered) this.#take(state);
      if (!fault && step !== this.#wantedStep) continue;
      await new Promise((resolve) => {
        this.#wake = resolve;
        setTimeout(resolve, fault || (step !== null && !seeking) ? RETRY_MS : POLL_MS);
      });
    }
  }

  #take(state) {
    this.state = state;
    this.plant.read(state);
    this.emit("state");
  }
}
