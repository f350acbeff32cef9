// The held-up senders that look wanted, and what each rule did or would have done.

import {get} from "./api.js";
import {badge, card, chooser, empty, h, heading, peerText, refresh, show, subjectLink, table}
  from "./dom.js";
import {count, duration, observeNotice, verdictName, when, words} from "./format.js";
import {recordRow} from "./records.js";

let hours = 7 * 24;

const reasonName = (reason) =>
  (reason.startsWith("dns_list:") ? `DNS list ${reason.slice(9)}` : words(reason));

function wantedCard({looks_wanted: senders, history_problem: problem}) {
  const row = ({latest, why, connections}) =>
    recordRow(latest, `${why.join(", ")}; connections: ${count(connections)}`);
  return card("Held-up senders that look wanted",
    problem ? h("p.notice.bad", `The history cannot be read: ${problem}`)
      : h("p.note", senders.length === 0 && "None. ", "A sender is listed here if it passes SPF, ",
        "retries as a real server does, or was written to, and its mail has not arrived since."),
    senders.length > 0 && h("div.records", senders.map(row)));
}

function ruleCard(rule) {
  return card("",
    h("div.title", h("h2", rule.rule),
      badge(rule.verdict, verdictName(rule.verdict, rule.enforced)),
      h("span.note", `Connections: ${count(rule.connections)}`,
        rule.held_seconds > 0 && `, held for ${duration(rule.held_seconds)}`)),
    !rule.enforced && rule.messages > 0 && h("p.notice",
      `Messages that Postfix accepted from these clients: ${count(rule.messages)}. `,
      "Check that none was wanted before you enforce."),
    rule.reasons.length > 0 && h("p.tags", rule.reasons.map(({reason, connections}) =>
      badge("plain", `${reasonName(reason)}: ${count(connections)}`))),
    table(["Client", "HELO", "Sender", "Connections", "Last seen"], rule.clients.map((one) =>
      [h("div.lines", subjectLink(one.client, `${rule.rule} ${one.client}`),
        one.name && h("span.note", peerText(one.name))),
      peerText(one.helo), peerText(one.sender), count(one.connections), when(one.last_seen)])));
}

export async function report(view) {
  const body = h("div.stack");
  const wanted = h("div");
  const update = await view.poll(async () => {
    const it = await get("report", {hours});
    // A row that the operator has opened is not taken away.
    if (!wanted.querySelector("details[open]")) refresh(wanted, wantedCard(it));
    refresh(body,
      h("p", it.observe ? observeNotice(it) : "Verdicts are enforced. ",
        `${count(it.passed)} of ${count(it.connections)} connections since ${when(it.since)} `,
        "met no rule."),
      it.rules.map(ruleCard),
      it.rules.length === 0 && card("", empty("No rule has matched",
        "Whoever is slowed, trapped or refused shows here.")));
  }, 10000);
  const periods = [[24, "Day"], [7 * 24, "Week"], [30 * 24, "Month"]];
  return [heading("Report", "Who was held up, or in observe mode would have been.",
    chooser("Period", periods, hours, (chosen) => {
      hours = chosen;
      show(wanted);
      update();
    })), wanted, body];
}
