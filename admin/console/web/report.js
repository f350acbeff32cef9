// What each rule did, or in observe mode would have done.

import {get} from "./api.js";
import {badge, card, chooser, empty, h, heading, peerText, refresh, subjectLink, table}
  from "./dom.js";
import {count, duration, verdictName, when} from "./format.js";

let hours = 7 * 24;

function ruleCard(rule) {
  return card("",
    h("div.title", h("h2", rule.rule),
      badge(rule.verdict, verdictName(rule.verdict, rule.enforced)),
      h("span.note", `Connections: ${count(rule.connections)}`,
        rule.held_seconds > 0 && `, held for ${duration(rule.held_seconds)}`)),
    !rule.enforced && rule.messages > 0 && h("p.notice",
      `Messages that the backend accepted from these clients: ${count(rule.messages)}. `,
      "Check that none was wanted before you enforce."),
    table(["Client", "HELO", "Sender", "Connections", "Last seen"], rule.clients.map((one) =>
      [subjectLink(one.client, `${rule.rule} ${one.client}`), peerText(one.helo),
        peerText(one.sender), count(one.connections), when(one.last_seen)])));
}

export async function report(view) {
  const body = h("div.stack");
  const update = await view.poll(async () => {
    const it = await get("report", {hours});
    refresh(body,
      h("p", it.observe ? "Observe mode is on: nothing is acted on. " : "Verdicts are enforced. ",
        `${count(it.passed)} of ${count(it.connections)} connections since ${when(it.since)} `,
        "met no rule."),
      it.rules.map(ruleCard),
      it.rules.length === 0 && card("", empty("No rule has matched",
        "Whoever is slowed, trapped or refused shows here.")));
  }, 10000);
  const periods = [[24, "Day"], [7 * 24, "Week"], [30 * 24, "Month"]];
  return [heading("Report", "What each rule did on this node, or in observe mode would have done.",
    chooser("Period", periods, hours, (chosen) => {
      hours = chosen;
      update();
    })), body];
}
