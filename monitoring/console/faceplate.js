// The selected element: its set-points, which can be overridden, its readings, and what it is connected to.

import { byId, html, set, write } from "./dom.js";
import { amount, capital, elementName, feedback, figure, quantityName } from "./wording.js";

const SHOWN_ELSEWHERE = /^(planned|reserve_up|reserve_down)_|^(highest|min_relief|ramp_relief)_/;

function rangeText(low, high, channel) {
  if (low !== null && high !== null) return `${figure(low, channel)} to ${figure(high, channel)}`;
  return high !== null ? `≤ ${figure(high, channel)}` : low !== null ? `≥ ${figure(low, channel)}` : "";
}

function setpointForm(session, element, setpoint) {
  const { name, quantity, unit } = setpoint;
  const label = capital(quantityName(quantity));
  const [mode, reply] = [html("span", { class: "mode" }), html("p", { class: "reply", role: "status" })];
  const input = html("input", { type: "number", step: "any", required: "", "aria-label": `${label} set-point` });
  const hold = html("button", {}, "Set");
  const release = html(
    "button",
    { type: "button", title: "Return to automatic", click: () => session.command("release", { name }) },
    "Auto",
  );
  const submit = async (event) => {
    event.preventDefault();
    if (await session.command("override", { name, value: input.valueAsNumber })) input.value = "";
  };
  const line = html(
    "div",
    { class: "line" },
    html("b", {}, label),
    mode,
    input,
    html("span", { class: "units" }, unit),
    hold,
    release,
  );
  const form = html("form", { "data-setpoint": name, submit }, line, reply);
  const range = rangeText(setpoint.min ?? null, setpoint.max ?? null, setpoint);
  const [up, down] = [setpoint.ramp_mw_min, setpoint.ramp_down_mw_min];
  const rates = up === down ? up : `${up ?? "any"} up and ${down} down in`;
  const ramp = down && unit === "MW" ? `, ramp ${rates} MW/min` : "";
  const slack = setpoint.balancing && quantity === "power_mw";
  const hint = slack ? "Balances the grid, so its output follows the others" : range && `Range ${range} ${unit}${ramp}`;
  const update = () => {
    const override = session.state.overrides.find((held) => held.name === name);
    set(form, { class: override ? `held ${override.reason}` : null });
    write(mode, override ? "MAN" : "AUTO");
    write(reply, override ? feedback(override, setpoint) : hint);
    const commanded = override ? override.asked : session.plant.reading(element, `commanded_${quantity}`);
    set(input, { placeholder: figure(commanded, setpoint) });
    input.disabled = hold.disabled = !session.may("override");
    release.disabled = !override || !session.may("release");
  };
  return { row: form, update };
}

function readingRow(session, element, channel) {
  const { plant } = session;
  const [value, limits] = [html("b"), html("span", { class: "note" })];
  const choose = () => session.select(element, channel);
  const row = html(
    "button",
    { "data-channel": channel.name, title: "Show its trend", click: choose },
    html("span", {}, capital(quantityName(channel.quantity))),
    value,
    limits,
  );
  const update = () => {
    const alarm = session.state.alarms.find((raised) => raised.active && raised.channel === channel.name);
    set(row, { class: alarm && `alarm-${alarm.priority}`, "aria-pressed": channel === session.channel });
    write(value, amount(plant.value(channel), channel));
    write(limits, rangeText(plant.bound(channel, "lower"), plant.bound(channel, "upper"), channel));
  };
  return { row, update };
}

/** What an element touches in either diagram, so that an alarm leads to the devices that can answer it. */
function related({ about, plant }, element) {
  const pairs = [
    ["bus", about.diagrams.grid],
    ["node", about.diagrams.gas],
  ].flatMap(([nodeKind, layout]) =>
    [...(layout?.devices ?? []), ...(layout?.links ?? [])].flatMap((part) =>
      [part.at, part.from, part.to]
        .filter(Boolean)
        .map((node) => [plant.element(part.kind, part.name), plant.element(nodeKind, node)]),
    ),
  );
  return [...new Set(pairs.filter((pair) => pair.includes(element)).flat())].filter(
    (other) => other && other !== element,
  );
}

export function showFaceplate(session) {
  const { plant } = session;
  let [shown, parts] = [null, []];
  const update = () => {
    parts.forEach((part) => part.update());
    write(byId("element-note"), shown?.astray ? "Not at its set-point" : "");
  };

  session.on("selection", () => {
    if (session.selected !== shown) {
      shown = session.selected;
      const forms = shown.setpoints.map((setpoint) => setpointForm(session, shown, setpoint));
      const channels = [...shown.channels.values()].filter(({ quantity }) => !SHOWN_ELSEWHERE.test(quantity));
      const readings = channels.map((channel) => readingRow(session, shown, channel));
      const link = (other) =>
        html("button", { click: () => session.select(other, other.main, true) }, elementName(other));
      write(set(byId("element-name"), { title: elementName(shown) }), elementName(shown));
      byId("setpoints").replaceChildren(...forms.map(({ row }) => row));
      byId("readings").replaceChildren(...readings.map(({ row }) => row));
      byId("related").replaceChildren(...related(session, shown).map(link));
      byId("element").scrollTop = 0;
      parts = [...forms, ...readings];
    }
    update();
  });
  session.on("state", update);

  byId("elements").append(...[...plant.elements.keys()].map((value) => html("option", { value })));
  byId("find").addEventListener("change", ({ target }) => {
    const [text, all] = [target.value.trim().toLowerCase(), [...plant.elements.values()]];
    if (!text) return;
    const found =
      plant.elements.get(target.value) ??
      all.find(({ name }) => name.toLowerCase() === text) ??
      all.find(({ key }) => key.toLowerCase().includes(text));
    if (!found)
      return session.emit(
        "refusal",
        `Nothing is named “${target.value}”; type a part of a name and choose from the list`,
      );
    target.value = "";
    session.select(found, found.main, true);
  });
}
