// The clock, the state of the session, and the few figures that sum up the plant.

import { byId, html, set, write } from "./dom.js";
import { capital, clock, number } from "./wording.js";

const LATE_S = 1;

/** Each has a label, the channels that it sums up, and its text. It is coloured while one of those is in alarm. */
function figures({ plant }) {
  const values = (channels) => channels.map((channel) => plant.value(channel)).filter(Number.isFinite);
  const total = (channels) => values(channels).reduce((sum, value) => sum + value, 0);
  const megawatts = (channels) => `${number(total(channels), total(channels) > 0.005 ? undefined : 0)} MW`;
  const megawattsIfKnown = (channels) => (values(channels).length < channels.length ? "Unknown" : megawatts(channels));
  const spread = (bar) =>
    [Math.min(...bar), Math.max(...bar)].map((end) => number(end, Math.max(...bar) < 10 ? 2 : 0)).join("–");
  const loading = (channel) => plant.loading(channel.owner);
  const rated = plant
    .every("branch", "flow_mva")
    .map((channel) => channel.owner.main)
    .filter((channel) => channel.limits.length);
  const unserved = ["lost_load_mw", "shortfall_mw", "unserved_gas_mw"].flatMap((part) => plant.every("system", part));
  return [
    ["Grid load", plant.every("system", "load_mw"), megawatts],
    ["Renewables", plant.every("renewable", "power_mw"), megawatts],
    ["Top loading", rated, (channels) => `${number(Math.max(...channels.map(loading)), 0)} %`],
    ["Highest HVF", plant.every("node", "hvf"), (channels) => `${number(100 * Math.max(...values(channels)), 1)} %`],
    ["Pressures", plant.every("node", "pressure_bar"), (channels) => `${spread(values(channels))} bar`],
    ["Line pack", plant.every("pipe", "linepack_kg"), (channels) => `${number(total(channels) / 1e3)} t`],
    ["Unserved", unserved, megawattsIfKnown],
  ].filter(([, channels]) => channels.length);
}

function statusText({ about, state, over }) {
  if (about.mode === "recording") return "Recording";
  if (over && state.step < state.latest_step) return "Looking back";
  if (state.status !== "running") return capital(state.status);
  return `Running ×${state.speed.toLocaleString("en")}${state.lag_s > LATE_S ? `, ${number(state.lag_s, 0)} s late` : ""}`;
}

export function showHeader(session) {
  const { about } = session;
  const title = about.exercise?.title ?? about.case;
  write(set(byId("title"), { title }), title);
  write(
    byId("role"),
    [about.exercise && about.case, about.mode === "live" && capital(about.role)].filter(Boolean).join(" · "),
  );
  const tiles = figures(session).map(([label, channels, text]) => {
    const [value, names] = [html("dd"), new Set(channels.map(({ name }) => name))];
    return {
      value,
      names,
      text: () => text(channels),
      tile: byId("figures").appendChild(html("div", {}, html("dt", {}, label), value)),
    };
  });
  session.on("state", () => {
    const { state } = session;
    const unseen = session.over ? 0 : state.alarms.filter((alarm) => !alarm.acknowledged).length;
    document.title = `${unseen ? `(${unseen}) ` : ""}${title} · hcng-sim`;
    write(byId("clock"), clock(state.time_s, about.step_s % 60 !== 0));
    write(set(byId("status"), { class: state.status }), statusText(session));
    for (const { tile, value, names, text } of tiles) {
      const priorities = state.alarms
        .filter((alarm) => alarm.active && names.has(alarm.channel))
        .map((alarm) => alarm.priority);
      set(tile, { class: priorities.length ? `alarm-${Math.min(...priorities)}` : null });
      write(value, text());
    }
  });
}
