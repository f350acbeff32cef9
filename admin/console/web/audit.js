// The audit trail.

import {action, get} from "./api.js";
import {badge, card, chooser, empty, h, heading, peerText, refresh, table} from "./dom.js";
import {when, words} from "./format.js";

const tones = {done: "pass", granted: "pass", recovered: "pass", accepted: "slow",
  blocked: "trap", wrong_code: "trap", wrong_password: "trap"};
const firstPage = 100;
const kept = 10000;

function row(entry) {
  if (entry.action === "unreadable") {
    return ["", "", "unreadable", badge("trap", "not written with this site’s key"), "", ""];
  }
  return [h("span.whole", when(entry.time)), peerText(entry.account), words(entry.action),
    badge(tones[entry.result] || "plain", words(entry.result)), peerText(entry.detail),
    entry.client];
}

export async function audit(view) {
  const body = card();
  let trail = "operators";
  let limit = firstPage;
  const update = await view.poll(async () => {
    const {entries} = await get("audit", {trail, limit});
    refresh(body,
      entries.length === 0
        ? empty("Nothing yet", "Decisions and actions show here as they happen.")
        : table(["Time", "Account", "What", "Result", "Detail", "From"], entries.map(row)),
      entries.length === limit && limit < kept && action("Show older", () => {
        limit = Math.min(limit * 3, kept);
        return update();
      }, {"data-key": "older"}));
  }, 15000);
  const trails = [["operators", "Operators"], ["messenger", "Messenger"], ["strangers", "Refused"]];
  return [heading("Audit trail", "Every decision about access, and every operator’s action.",
    chooser("Trail", trails, trail, (chosen) => {
      trail = chosen;
      limit = firstPage;
      update();
    })), body];
}
