// The row of trends: the selected channel, any pinned ones, and the three that tell whether the plan's promise holds.

import { get } from "./api.js";
import { Chart } from "./chart.js";
import { byId, showRows } from "./dom.js";
import { number, subjectName } from "./wording.js";

const REFRESH_MS = 1000;
const POINTS = 600;
const MOST_PINNED = 3;
const RATE = "system/run/violation_rate";

function standing({ about, plant }) {
  const error = { name: "system/renewables/error_mw", quantity: "error_mw", unit: "MW", banded: true, tolerance: 0.01 };
  const reserves = {
    name: "system/reserves/response_mw",
    quantity: "response_mw",
    unit: "MW",
    banded: true,
    tolerance: 0.5,
  };
  const promise = about.risk === null ? "" : ` (ε = ${number(100 * about.risk, 1).replace(".0", "")} %)`;
  const holds = (kind) => [...plant.elements.values()].some((element) => element.kind === kind);
  return [
    holds("renewable") && { ...error, title: "Forecast error" },
    holds("unit") && about.risk !== null && { ...reserves, title: "Reserves in use" },
    { name: RATE, quantity: "violation_rate", unit: "", title: `Violation rate${promise}` },
  ].filter(Boolean);
}

function subjectOf({ name, quantity, unit, owner, limits }) {
  const banded = quantity.startsWith("response_") || quantity === "error_mw";
  return { name, quantity, unit, banded, tolerance: limits[0]?.tolerance, title: subjectName(owner, quantity) };
}

/** Most of a window lies before the present, and the rest shows the plan ahead. It moves in jumps, to stay readable. */
function stretch({ about, state }) {
  const [first, last] = [about.first_step * about.step_s, about.last_step * about.step_s];
  const span = Number(byId("window").value);
  if (!span || span >= last - first) return [first, Math.max(last, first + about.step_s)];
  const to = Math.min(last, Math.max(first + span, (Math.ceil((6 * state.time_s) / span + 0.5) * span) / 6));
  return [to - span, to];
}

export function showTrends(session) {
  const fixed = standing(session);
  let [pinned, charts, fetched, busy] = [[], [], "", false];

  function arrange() {
    const chosen = session.channel && !pinned.includes(session.channel) ? [subjectOf(session.channel)] : [];
    const subjects = [...chosen, ...pinned.map((channel) => ({ ...subjectOf(channel), pinned: channel })), ...fixed];
    const make = (subject) => {
      const seek = (time_s) => session.over && session.seek(time_s / session.about.step_s);
      const chart = new Chart(subject, {
        seek,
        close: subject.pinned && (() => pin(pinned.filter((c) => c !== subject.pinned))),
      });
      return Object.assign(chart.figure, { chart });
    };
    showRows(
      byId("trends"),
      subjects,
      (subject) => `${Boolean(subject.pinned)} ${subject.title} ${subject.name}`,
      make,
    );
    charts = [...byId("trends").children].map((figure) => figure.chart);
    byId("pin").disabled = !chosen.length || pinned.length >= MOST_PINNED;
    fetched = "";
    mark();
    refresh();
  }

  function pin(channels) {
    pinned = channels;
    arrange();
  }

  function mark() {
    const { state, plant } = session;
    for (const chart of charts)
      chart.mark(state.time_s, chart.subject.name === RATE ? state.violation_rate : plant.named(chart.subject.name));
  }

  async function refresh() {
    const [asked, [from, to]] = [charts, stretch(session)];
    const wanted = [session.state.take, session.state.latest_step, from, to].join();
    if (busy || wanted === fetched) return;
    busy = true;
    const names = [...new Set(asked.map((chart) => chart.subject.name))];
    const query = [...names.map((name) => ["channel", name]), ["from_s", from], ["to_s", to], ["points", POINTS]];
    const trend = await get("trend", query).catch(() => null); // the session reports a lost link, and the timer asks again
    busy = false;
    if (asked !== charts) return refresh();
    if (!trend) return;
    fetched = wanted;
    for (const chart of asked) chart.show(trend.time_s, trend.series[names.indexOf(chart.subject.name)], from, to);
  }

  let linked = true;
  session.on("link", (fault) => (linked = !fault));
  session.on("selection", arrange);
  session.on("state", () => {
    mark();
    if (session.state.status !== "running") refresh();
  });
  byId("pin").addEventListener("click", () => pin([...pinned, session.channel]));
  byId("window").addEventListener("change", refresh);
  setInterval(() => linked && !document.hidden && refresh(), REFRESH_MS);
}
