// Why an address or account is treated as it is, and blocking or releasing it.

import {action, get, post, redraw} from "./api.js";
import {badge, card, empty, facts, h, heading, peerText, refresh, subjectLink, table, toast}
  from "./dom.js";
import {count, verdictName, when, words} from "./format.js";

const day = 86400;

const ends = (time) => (time ? when(time) : "When lifted");

function why({verdict, rule, score, thresholds}) {
  if (verdict === "pass") return "Nothing stands in the way of its mail.";
  if (rule.startsWith("block")) return "It is blocked.";
  if (rule === "score") {
    return `The evidence against it adds up to ${count(score, 1)}, and the limit is ` +
      `${thresholds[verdict]}.`;
  }
  return `The rule ${rule} applies. That comes from the configuration file, so a release does ` +
    "not change it.";
}

function trustLevel(trust) {
  const names = trust.vouchers.join(", ");
  return [`Level ${trust.level}`, names && h("span.note", "vouched for by ", peerText(names))];
}

function details(it) {
  return facts([
    it.ends && ["Until", when(it.ends)],
    ["Score", [count(it.score, 1),
      h("span.note", `slowed from ${it.thresholds.slow}, trapped from ${it.thresholds.trap}`)]],
    ["Accepted mail", [count(it.accepted_messages),
      it.standing > 0 && h("span.note", `takes ${count(it.standing, 1)} off the score`)]],
    ["Logging in", [it.may_log_in ? "Allowed" : "Blocked",
      it.failed_logins > 0 && h("span.note", `${it.failed_logins} recent failures`)]],
    ["Trust", trustLevel(it.trust)],
    it.exemption && ["Allowed", [`Until ${ends(it.exemption.ends)}`,
      h("span.note", peerText(it.exemption.reason))]],
  ]);
}

function explanation(body, subject, it) {
  const change = (label, path, seconds, done, style) => action(label, async () => {
    explanation(body, subject, await post(path, {subject, seconds}));
    toast(`${done} ${subject}.`);
  }, {class: style, "data-key": label});
  const held = it.verdict !== "pass" || it.blocks.length > 0;
  refresh(body,
    card("",
      h("div.title", h("h2", peerText(it.subject.replace(/^\w+:/, ""))),
        badge(it.verdict,
          it.verdict === "pass" ? "Passes" : verdictName(it.verdict, !it.observed))),
      h("p", why(it)), details(it),
      h("div.actions",
        change("Release", "release", null, "Released", held ? "primary" : ""),
        change("Allow for a day", "release", day, "Allowed"),
        change("Block for a day", "block", day, "Blocked", "danger"),
        change("Block until lifted", "block", null, "Blocked", "danger")),
      h("p.note", "A release lifts every block, forgets the evidence and lets go of trapped ",
        "connections. Allowing also keeps automatic rules away.")),
    it.blocks.length > 0 && card("Blocks", table(["Scope", "Reason", "Ends"],
      it.blocks.map((block) => [block.scope, peerText(block.reason), ends(block.ends)]))),
    it.evidence.length > 0 && card("Evidence",
      table(["What", "Source", "Weight now", "Seen", "Counts until"], it.evidence.map((piece) =>
        [words(piece.kind), peerText(piece.source), count(piece.weight, 2), when(piece.at),
          when(piece.ends)]))));
}

async function blockList() {
  const {total, blocks} = await get("blocks");
  if (total === 0) return card("", empty("Nobody is blocked", "Blocks in force are listed here."));
  return card("Blocks in force",
    table(["Subject", "Scope", "Reason", "Ends"], blocks.map((block) =>
      [subjectLink(block.subject), block.scope, peerText(block.reason), ends(block.ends)])),
    total > blocks.length && h("p.note", `The first ${blocks.length} of ${count(total)}.`));
}

export async function lookup({argument: subject}) {
  const input = h("input", {name: "subject", value: subject, required: true, autofocus: !subject,
    spellcheck: "false", autocapitalize: "none", "aria-label": "Address or account",
    placeholder: "192.0.2.7 or alice@example.org"});
  const search = h("form.search", {role: "search", onsubmit(event) {
    event.preventDefault();
    const wanted = input.value.trim();
    if (wanted === subject) redraw();
    location.hash = `lookup/${encodeURIComponent(wanted)}`;
  }}, input, h("button.primary", "Look up"));

  const body = h("div.stack");
  try {
    if (subject) explanation(body, subject, await post("lookup", {subject}));
    else body.append(await blockList());
  } catch (error) {
    if (error.endsPage) throw error;
    body.append(h("p.notice.bad", {role: "alert"}, error.message));
  }
  return [heading("Look up", "See why a sender is treated as it is, and change that."), search,
    body];
}
