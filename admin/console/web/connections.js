// Who is connected to this node now.

import {action, get, post} from "./api.js";
import {badge, card, chooser, empty, h, heading, peerText, refresh, subjectLink, table, toast}
  from "./dom.js";
import {count, duration, verdictName} from "./format.js";

const tones = {waiting: "plain", relaying: "pass", slowed: "slow", trapped: "trap"};

function row(one, update) {
  async function kick() {
    const {kicked} = await post("kick", {id: one.id, client: one.client});
    toast(kicked ? `Disconnected ${one.client}.` : "That connection had already ended.");
    await update();
  }
  const why = one.enforced ? one.rule : `${one.rule} (${verdictName(one.verdict, false)})`;
  return [
    subjectLink(one.client, `client ${one.id}`), badge(tones[one.state], one.state), one.stage,
    peerText(one.helo), peerText(one.sender), one.verdict !== "pass" && why,
    h("span.whole", duration(one.age_seconds)),
    action("Kick", kick, {class: "small", "data-key": `kick ${one.id}`,
      "aria-label": `Kick ${one.client}`})];
}

export async function connections(view) {
  const body = card();
  let state = "";
  const update = await view.poll(async () => {
    const {total, sessions} = await get("connections", {state});
    refresh(body, total === 0
      ? empty(`Nobody is ${state || "connected"}`, "Connections show here as they arrive.")
      : [table(["Client", "State", "Stage", "HELO", "Sender", "Rule", "Connected", ""],
        sessions.map((one) => row(one, () => update()))),
      total > sessions.length &&
        h("p.note", `The ${sessions.length} held longest, of ${count(total)}.`)]);
  });
  const states = [["", "All"], ["trapped", "Trapped"], ["slowed", "Slowed"],
    ["relaying", "Relaying"]];
  return [heading("Connections", "Live, the longest held first.",
    chooser("State", states, state, (chosen) => {
      state = chosen;
      update();
    })), body];
}
