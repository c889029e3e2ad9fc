// An exercise's briefing, and the result of any session.

import { pageLink } from "./api.js";
import { byId, html, write } from "./dom.js";
import { clock, number } from "./wording.js";

const PAGES = { "debrief.html": "Open the debrief", "report.html": "Open the report" };

export function showBriefing(session) {
  const { exercise } = session.about;
  if (!exercise) return;
  const dialog = byId("briefing");
  write(byId("briefing-title"), exercise.title);
  write(byId("briefing-time"), `Your shift runs from ${clock(exercise.start_s)} to ${clock(exercise.end_s)}.`);
  byId("briefing-text").append(
    ...exercise.briefing
      .trim()
      .split(/\n\s*\n/)
      .map((paragraph) => html("p", {}, paragraph)),
  );
  byId("goals").append(...exercise.goals.map((goal) => html("li", {}, goal)));
  byId("show-briefing").hidden = false;
  byId("show-briefing").addEventListener("click", () => dialog.showModal());
  byId("begin").addEventListener("click", () => session.command("start"));
  let waiting = false;
  session.on("state", () => {
    const ready = session.state.status === "ready";
    byId("begin").hidden = !ready || !session.may("start");
    byId("briefing-wait").hidden = !ready || session.may("start");
    if (ready && !waiting) dialog.showModal();
    if (waiting && !ready) dialog.close(); // a briefing must not hide a plant that has started to move
    waiting = ready;
  });
}

const row = (cell, ...texts) => html("tr", {}, ...texts.map((text) => html(cell, {}, text)));
const signed = (points) => (points > 0 ? "+" : "") + number(points, 1);

function scoreCard({ score, parts }) {
  const measured = (value, unit) => (value === null ? "–" : `${number(value, unit === "MWh" ? 1 : 0)} ${unit}`);
  const rows = parts.map((part) =>
    row("td", part.name, measured(part.trainee, part.unit), measured(part.left_alone, part.unit), signed(part.points)),
  );
  return [
    html("p", { id: "score" }, signed(score)),
    html("p", { class: "note" }, "From −100 to 100. Leaving the automatic policy alone scores 0."),
    html("table", {}, row("th", "", "This run", "Left alone", "Points"), ...rows),
  ];
}

function summaryCard(summary) {
  const kinds = Object.entries(summary.violating_steps_by_kind).filter(([, steps]) => steps > 0);
  const lines = [
    ["Steps", `${number(summary.steps, 0)}${summary.complete ? "" : ", ended early"}`],
    ["Violating steps", `${number(100 * summary.violation_rate, 2)} %`],
    ["By kind", kinds.map(([kind, steps]) => `${kind} ${steps}`).join(", ") || "none"],
    ["Highest HVF", `${number(100 * summary.max_hvf, 1)} %`],
    ["Unserved gas", `${number(summary.unserved_gas_mwh, 1)} MWh`],
    ["Unserved power", `${number(summary.unserved_power_mwh, 1)} MWh`],
    ["Cost", number(summary.cost, 0)],
  ];
  return [html("table", {}, ...lines.map((line) => row("td", ...line)))];
}

export function showResult(session) {
  const dialog = byId("result");
  let shown = null;
  byId("show-result").addEventListener("click", () => dialog.showModal());
  session.on("state", () => {
    const { result, pages } = session.state;
    byId("show-result").hidden = !result?.summary;
    if (!result?.summary || shown === JSON.stringify([result, pages])) return;
    write(
      byId("result-title"),
      result.debrief ? `Score: ${session.about.exercise?.title ?? result.debrief.exercise}` : "Result of the run",
    );
    byId("result-body").replaceChildren(...(result.debrief ? scoreCard(result.debrief) : summaryCard(result.summary)));
    byId("pages").replaceChildren(
      ...pages.map((name) =>
        html("a", { href: pageLink(name), target: "_blank", rel: "noreferrer" }, PAGES[name] ?? name),
      ),
    );
    if (shown === null && session.about.mode === "live") {
      for (const other of document.querySelectorAll("dialog[open]")) other.close();
      dialog.showModal();
    }
    shown = JSON.stringify([result, pages]);
  });
}
