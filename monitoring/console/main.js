// Puts the console together.

import { showAlarms } from "./alarms.js";
import { get, hasToken, Refusal } from "./api.js";
import { byId, write } from "./dom.js";
import { showBriefing, showResult } from "./exercise.js";
import { showFaceplate } from "./faceplate.js";
import { showHeader } from "./header.js";
import { showInstructor } from "./instructor.js";
import { showLists } from "./lists.js";
import { showNetworks } from "./networks.js";
import { Session } from "./session.js";
import { showTimeline } from "./timeline.js";
import { showTrends } from "./trends.js";

const NOTICE_MS = 10000;
const NO_TOKEN =
  "This link has no valid token. Open one of the whole links that hcng-sim serve printed when it last started.";
const PARTS = [
  showHeader,
  showInstructor,
  showTimeline,
  showNetworks,
  showAlarms,
  showFaceplate,
  showLists,
  showTrends,
  showBriefing,
  showResult,
];

function explain(fault) {
  if (fault.status === 401) return NO_TOKEN;
  return fault instanceof Refusal
    ? `The server refused: ${fault.message}`
    : "No contact with the server: what is shown is out of date.";
}

function showTrouble(text) {
  write(byId("trouble"), text ?? "");
  byId("trouble").hidden = !text;
}

function showFaults(session) {
  const notice = byId("notice");
  let timer = null;
  session.on("link", (fault) => {
    const { failure } = session.state;
    showTrouble(fault ? explain(fault) : failure && `The session has failed: ${failure}`);
    document.body.classList.toggle("stale", Boolean(fault));
  });
  session.on("refusal", (text) => {
    Object.assign(notice, { textContent: text, hidden: false });
    clearTimeout(timer);
    timer = setTimeout(() => (notice.hidden = true), NOTICE_MS);
  });
  notice.addEventListener("click", () => (notice.hidden = true));
}

async function open() {
  if (!hasToken) return showTrouble(NO_TOKEN);
  let opening;
  try {
    opening = await Promise.all([get("about"), get("state")]);
  } catch (fault) {
    return showTrouble(explain(fault));
  }
  const session = new Session(...opening);
  document.querySelector("main").hidden = false;
  for (const show of [showFaults, ...PARTS]) show(session);
  const elements = [...session.plant.elements.values()];
  session.select(
    ["station", "node", "unit"].map((kind) => elements.find((e) => e.kind === kind)).find(Boolean) ?? elements[0],
  );
  session.emit("state");
  document.body.dataset.ready = "";
  await session.follow();
}

addEventListener("hashchange", () => location.reload());
open();
