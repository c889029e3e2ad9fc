// The instructor's controls: the clock, saved points, events, and the end of the session.

import { byId, html, set, showRows, write } from "./dom.js";
import { capital, clock, spaced } from "./wording.js";

const SPEEDS = [1, 10, 30, 60, 120, 300, 600, 1800, 3600];
// For each key of an event: its label, what the figure typed is multiplied by, and the field's attributes.
const FIELDS = {
  fraction: ["Output lost, %", 0.01, { max: 100, value: 50 }],
  factor: ["Times the load", 1, { value: 1.3 }],
  flow_kg_s: ["Flow, kg/s", 1, {}],
  diameter_mm: ["Or a hole's diameter, mm", 1, {}],
  value: ["Stuck at", 1, { min: null, placeholder: "its last value" }],
  ramp_s: ["Builds up over, min", 60, { placeholder: "at once" }],
  start_s: ["Starts after, min", 60, { placeholder: "now" }],
  duration_s: ["Lasts, min", 60, { placeholder: "to the end" }],
};

function eventFields({ required, optional, one_of: alternatives, targets }) {
  return [...required, ...optional, "start_s", "duration_s"]
    .sort((a, b) => (b === "target") - (a === "target"))
    .map((name) => {
      const needed = required.includes(name) && !alternatives.includes(name);
      if (name === "target") {
        const options = targets.map((value) => html("option", { value }, value));
        return html(
          "label",
          {},
          "Target",
          html("select", { name }, ...(needed ? [] : [html("option", { value: "" }, "all")]), ...options),
        );
      }
      const [label, , attributes] = FIELDS[name] ?? [name, 1, {}];
      return html(
        "label",
        {},
        label,
        html("input", { name, type: "number", step: "any", min: 0, required: needed ? "" : null, ...attributes }),
      );
    });
}

function showInjection(session) {
  const kinds = Object.entries(session.about.event_kinds).filter(([, kind]) => kind.targets.length);
  const [dialog, choice] = [byId("inject"), byId("event-kind")];
  const showFields = () => {
    byId("event-fields").replaceChildren(...eventFields(session.about.event_kinds[choice.value]));
    write(byId("inject-refusal"), "");
  };
  choice.append(...kinds.map(([value]) => html("option", { value }, capital(spaced(value)))));
  choice.addEventListener("change", showFields);
  byId("show-inject").addEventListener("click", () => {
    showFields();
    dialog.showModal();
  });
  byId("cancel-inject").addEventListener("click", () => dialog.close());
  byId("inject-form").addEventListener("submit", async (submission) => {
    submission.preventDefault();
    const event = { kind: choice.value };
    for (const [key, text] of new FormData(submission.target)) {
      if (text) event[key] = key === "target" ? text : Number(text) * (FIELDS[key]?.[1] ?? 1);
    }
    if (event.start_s) event.start_s += session.state.time_s;
    else delete event.start_s;
    if (!(await session.command("inject", { event }, (text) => write(byId("inject-refusal"), text)))) return;
    dialog.close();
    document.querySelector("[aria-controls=events]").click();
  });
}

export function showInstructor(session) {
  const { about } = session;
  if (!about.commands.includes("start")) return;
  const onClick = (id, act) => byId(id).addEventListener("click", act);
  onClick("run", () => session.command(session.state.status === "running" ? "pause" : "start"));
  onClick("step", () => session.command("step"));
  onClick("rewind", () => session.command("rewind", { name: byId("points").value }));
  onClick("save", async () => {
    const name = byId("point-name").value.trim();
    if (!(await session.command("save", name ? { name } : {}))) return;
    byId("point-name").value = "";
    byId("points").value = name || session.state.points.at(-1).name;
  });
  onClick("show-finish", () => byId("finishing").showModal());
  onClick("finish", () => session.command("finish"));
  byId("speed").addEventListener("change", ({ target }) => session.command("speed", { speed: Number(target.value) }));
  const ending = about.exercise
    ? "The exercise runs to its end with the overrides as they stand, and is scored."
    : "The records are closed.";
  write(byId("finishing-text"), `${ending} There is no rewinding after that.`);
  showInjection(session);

  let speed = null;
  session.on("state", () => {
    const { state } = session;
    byId("instructor").hidden = session.over;
    for (const control of byId("instructor").querySelectorAll("button, select"))
      control.disabled = !session.may("start");
    write(byId("run"), { running: "Pause", ready: "Start" }[state.status] ?? "Resume");
    set(byId("progress"), { max: about.last_step - about.first_step, value: state.latest_step - about.first_step });
    const option = ({ name, time_s }) =>
      html("option", { value: name }, name === clock(time_s) ? name : `${clock(time_s)} ${name}`);
    showRows(byId("points"), state.points, ({ name, step }) => `${step} ${name}`, option);
    if (state.speed !== speed) {
      speed = state.speed;
      const speeds = [...new Set([...SPEEDS, speed])].sort((a, b) => a - b);
      byId("speed").replaceChildren(...speeds.map((value) => html("option", { value }, `×${value}`)));
      byId("speed").value = speed;
    }
  });
}
