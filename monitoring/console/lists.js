// The tabs beside the faceplate: overrides in force, the log of commands, and the events.

import { byId, html, set, showRows, write } from "./dom.js";
import { capital, clock, elementName, feedback, quantityName, spaced } from "./wording.js";

function showTabs(session) {
  const tabs = [...document.querySelectorAll("[role=tab]")];
  const open = (chosen) => {
    for (const tab of tabs)
      byId(set(tab, { "aria-selected": tab === chosen }).getAttribute("aria-controls")).hidden = tab !== chosen;
  };
  for (const tab of tabs) tab.addEventListener("click", () => open(tab));
  session.on("selection", () => open(tabs[0]));
  open(tabs[0]);
}

function showOverrides(session) {
  const setpoints = new Map(session.about.setpoints.map((setpoint) => [setpoint.name, setpoint]));
  const make = ({ name }) => {
    const { kind, element, quantity } = setpoints.get(name);
    const owner = session.plant.element(kind, element);
    const title = html("b", {}, `${elementName(owner)}: ${quantityName(quantity)}`);
    const text = html(
      "button",
      { class: "text", click: () => session.select(owner, owner.channels.get(quantity), true) },
      title,
      html("span"),
    );
    return html(
      "li",
      {},
      text,
      html("button", { title: "Return to automatic", click: () => session.command("release", { name }) }, "Auto"),
    );
  };
  const update = (row, override) => {
    write(row.firstChild.lastChild, feedback(override, setpoints.get(override.name)));
    row.lastChild.hidden = !session.may("release");
  };
  byId("release-all").addEventListener("click", () => session.command("release"));
  session.on("state", () => {
    const { overrides } = session.state;
    showRows(byId("overrides"), overrides, ({ name }) => name, make, update);
    write(
      set(byId("manual-tab"), { class: overrides.length ? "held" : null }),
      overrides.length ? `Manual (${overrides.length})` : "Manual",
    );
    byId("release-all").hidden = !overrides.length || !session.may("release");
  });
}

const entry = (time_s, title, detail) =>
  html(
    "li",
    {},
    html("time", {}, clock(time_s)),
    html("div", { class: "text" }, html("b", {}, title), html("span", {}, detail)),
  );

function eventEntry({ kind, target, start_s, end_s, injected, ...sizes }) {
  const details = Object.entries(sizes)
    .filter(([, value]) => value !== null && value !== 0)
    .map(([key, value]) => `${key} ${value}`);
  const notes = [injected ? "injected" : "scripted", Number.isFinite(end_s) && `until ${clock(end_s)}`, ...details];
  return entry(start_s, capital(spaced(kind)) + (target ? `: ${target}` : ""), notes.filter(Boolean).join(", "));
}

export function showLists(session) {
  showTabs(session);
  showOverrides(session);
  const keyOf = (item, i) => JSON.stringify([item, i]);
  session.on("state", () => {
    const { log, events } = session.state;
    showRows(byId("log"), log.toReversed(), keyOf, ({ time_s, text, role }) => entry(time_s, text, role ?? ""));
    showRows(
      byId("events"),
      events.toSorted((a, b) => a.start_s - b.start_s),
      keyOf,
      eventEntry,
    );
    document.querySelector("[aria-controls=events]").hidden = session.about.role !== "instructor" && !session.over;
  });
}
