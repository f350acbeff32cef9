// Recovery as an operator who is logged in sees it: naming trusted people, and rating for others.

import {action, form, get, post, redraw} from "./api.js";
import {badge, card, empty, facts, h, heading, toast} from "./dom.js";
import {duration, when} from "./format.js";

const ratings = ["Surely not the owner", "Probably not", "Perhaps not", "Don’t know", "Perhaps",
  "Probably", "Surely the owner"];

function download(name, text) {
  const href = URL.createObjectURL(new Blob([text], {type: "text/plain"}));
  h("a", {href, download: name}).click();
  setTimeout(() => URL.revokeObjectURL(href), 60000);
}

async function fetchFile({account, request}, rating) {
  const {file} = await post("recovery/rate", {account, request, rating});
  download(`recovery-${request}-${Date.now().toString(36)}.txt`, file);
  toast("The sealed file is downloaded. Give it to the requester.");
}

function ratingForm(ask) {
  return form("Rate and download the sealed file", async (data) => {
    await fetchFile(ask, Number(data.get("rating")));
    redraw();
  }, h("fieldset.ratings", h("legend", "Is the requester the owner?"), ratings.map((text, i) =>
    h("label", h("input", {type: "radio", name: "rating", value: i + 1, required: true}),
      h("strong", i + 1), h("small", text)))),
  h("p.note", "Your rating is final, and counts whether or not the file is handed in. The file ",
    "does not show it."));
}

function askCard(ask) {
  return card("",
    h("div.title", h("h2", `Someone asks to recover ${ask.account}`),
      ask.rating ? badge("pass", `You rated ${ask.rating}`) : badge("slow", "Waits for you")),
    h("p", `Reach ${ask.account} by phone or in person, never through that account, and have them `,
      "read out the number of their request."),
    ask.suspected_theft && h("p.notice", "The password changed shortly before this request, so ",
      "the account may be in a thief’s hands."),
    facts([["Request", h("code", ask.request)], ["Asked", `${when(ask.asked)}, from ${ask.ip}`],
      ["Expires", when(ask.expires)]]),
    ask.rating ? action("Download the sealed file again", () => fetchFile(ask, ask.rating))
      : ratingForm(ask));
}

function trustedCard({trusted, operators, quorum, waiting_seconds: wait}) {
  const fewest = Math.max(3, quorum);
  const gone = trusted.filter((name) => !operators.includes(name));
  if (operators.length < fewest && trusted.length === 0) {
    return card("Your trusted people", empty(`Recovery needs ${fewest} other operators`,
      ["Make them with ", h("code", "mailmire operator add NAME"), "."]));
  }
  return card("",
    h("div.title", h("h2", "Your trusted people"),
      trusted.length > 0 ? badge("pass", "Recovery is on") : badge("plain", "Recovery is off")),
    h("p", `Name at least ${fewest} who would know you by voice or face. If you are locked out, `,
      `they are asked after a wait of ${duration(wait)}, and ${quorum} must be sure it is you.`),
    gone.length > 0 && h("p.notice", `No longer operators: ${gone.join(", ")}.`),
    form("Save", async (data) => {
      await post("recovery/trusted", {people: data.getAll("people")});
      toast("Your trusted people are saved.");
      redraw();
    }, h("div.people", {role: "group", "aria-label": "Operators"}, operators.map((name) =>
      h("label", h("input", {type: "checkbox", name: "people", value: name,
        checked: trusted.includes(name)}), name)))));
}

export async function recovery() {
  const it = await get("recovery");
  return [heading("Recovery", "A way back in for an operator who is locked out."),
    h("div.stack", it.asks.map(askCard), trustedCard(it),
      it.asks.length === 0 && card("", empty("Nobody needs your help",
        "If someone who trusts you asks to recover, you rate the request here.")))];
}
