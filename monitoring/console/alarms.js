// The alarm list, in the server's order: most urgent first.

import { byId, html, set, showRows, write } from "./dom.js";
import { icon, mark } from "./symbols.js";
import { amount, clock, figure, subjectName } from "./wording.js";

const MOST_ROWS = 200;

function counted(alarms) {
  const active = alarms.filter((alarm) => alarm.active).length;
  const unseen = alarms.filter((alarm) => !alarm.acknowledged).length;
  return { unseen, text: alarms.length ? `${active} active, ${unseen} to acknowledge` : "" };
}

export function showAlarms(session) {
  const make = (alarm) => {
    const sign = html("span", { class: "sign", title: `Priority ${alarm.priority}` }, icon(mark(alarm.priority)));
    const text = html(
      "button",
      { class: "text", click: () => session.selectChannel(alarm.channel) },
      html("b"),
      html("span"),
    );
    const acknowledge = html(
      "button",
      { class: "acknowledge", title: "Acknowledge", click: () => session.command("acknowledge", { id: alarm.id }) },
      "Ack",
    );
    return html("li", { "data-channel": alarm.channel }, sign, html("time"), text, acknowledge);
  };

  const update = (row, alarm) => {
    const [, time, text, acknowledge] = row.children;
    const channel = session.plant.channels.get(alarm.channel) ?? {
      quantity: alarm.channel.split("/").at(-1),
      unit: alarm.unit,
    };
    const level = alarm.active ? alarm.level : "cleared";
    set(row, { class: `alarm-${alarm.priority} ${level} ${alarm.acknowledged ? "acknowledged" : "unacknowledged"}` });
    write(time, clock(alarm.since_s));
    const subject = subjectName(channel.owner ?? { name: alarm.element }, channel.quantity);
    write(set(text, { title: alarm.channel }).firstChild, `${subject} ${alarm.side === "upper" ? "high" : "low"}`);
    write(text.lastChild, `${level} · ${amount(alarm.value, channel)}, limit ${figure(alarm.limit, channel)}`);
    acknowledge.hidden = alarm.acknowledged || !session.may("acknowledge");
  };

  byId("acknowledge-all").addEventListener("click", () => session.command("acknowledge"));
  session.on("state", () => {
    const { alarms } = session.state;
    const { unseen, text } = counted(alarms);
    showRows(
      byId("alarms"),
      alarms.slice(0, MOST_ROWS),
      (alarm) => `${alarm.id} ${alarm.priority} ${alarm.channel}`,
      make,
      update,
    );
    write(byId("alarm-count"), session.over ? text.replace(/,.*/, "") : text);
    byId("acknowledge-all").hidden = !session.may("acknowledge");
    byId("acknowledge-all").disabled = !unseen;
    document.body.classList.toggle("over", session.over);
  });
}
