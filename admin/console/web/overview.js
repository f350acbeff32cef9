// The overview: totals, charts and health. It needs only the login.

import {get} from "./api.js";
import {heldChart, verdictChart} from "./charts.js";
import {badge, card, chooser, facts, h, heading, refresh} from "./dom.js";
import {count, duration, observeNotice, verdictName, when} from "./format.js";

let step = 2;

function tile(tone, label, value, note) {
  return h(`div.card.tile.${tone}`, h("span.label", label), h("strong", value),
    h("span.note", note));
}

function tiles({verdicts, sessions, messages, observe, trapped_seconds: wasted}) {
  const verdictTile = (verdict, note) =>
    tile(verdict, verdictName(verdict, !observe), count(verdicts[verdict]), note);
  return h("div.tiles",
    verdictTile("pass", `${count(messages)} messages accepted`),
    verdictTile("slow", `${count(sessions.slowed)} slowed now`),
    verdictTile("trap", `${count(sessions.trapped)} held now`),
    tile("plain", "Senders’ hours wasted", count(wasted / 3600, wasted < 36000 ? 2 : 0),
      `${duration(wasted)} in the trap`));
}

function state(good, text, about, problem) {
  return [badge(good ? "pass" : "trap", text), h("span.note", about, problem && `: ${problem}`)];
}

function health({backends, store, certificate, connections, mode, observe, version}) {
  const daysLeft = certificate && (new Date(certificate.expires) - Date.now()) / 864e5;
  return facts([
    ...backends.map(({up, address, problem}) =>
      ["Postfix", state(up, up ? "Up" : "Down", address, problem)]),
    ["Store", state(store.available, store.available ? "Up" : "Down", store.kind, store.problem)],
    certificate && ["Certificate", state(daysLeft > 14, daysLeft > 0 ? "Valid" : "Expired",
      `until ${when(certificate.expires)}`)],
    ["Connections", `${count(connections.open)} of ${count(connections.limit)}`],
    ["Mode", observe ? `${mode}, observing` : mode],
    ["Version", version],
  ]);
}

export async function overview(view) {
  const body = h("div.stack");
  async function load() {
    const shown = step;
    const status = await get("overview", {step: shown});
    refresh(body,
      status.observe && h("p.notice", observeNotice(status),
        h("a", {href: "#report", "data-key": "report"}, "See what enforcing would do.")),
      !status.store.available && h("p.notice.bad",
        "The store is down. Mail flows on the lists and on what this node knows."),
      tiles(status),
      card("Verdicts", verdictChart(status.history, shown)),
      h("div.columns", card("Held in the trap", heldChart(status.history, shown)),
        card("Health", health(status))),
      h("p.note", "These figures are this node’s. The four totals run from its start, ",
        `${duration(status.uptime_seconds)} ago.`));
  }
  const update = await view.poll(load);
  // A chart has 60 steps, and these are their lengths in seconds.
  const periods = [[2, "2 min"], [60, "Hour"], [1440, "Day"], [7 * 1440, "Week"],
    [30 * 1440, "Month"]];
  return [heading("Overview", "", chooser("Period", periods, step, (chosen) => {
    step = chosen;
    update();
  })), body];
}
