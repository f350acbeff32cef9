// Numbers, times and names, for people.

// Some locales add direction marks, which dom.js would take for a peer's and spell out.
const withoutMarks = (text) => text.replace(/[\u061c\u200e\u200f]/g, "");

export function count(number, decimals = 0) {
  return withoutMarks(number.toLocaleString(undefined, {maximumFractionDigits: decimals}));
}

// In the two largest units: "45s", "3m 20s", "2d 4h".
export function duration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const parts = [[Math.floor(whole / 86400), "d"], [Math.floor(whole / 3600) % 24, "h"],
    [Math.floor(whole / 60) % 60, "m"], [whole % 60, "s"]];
  const first = parts.findIndex(([amount]) => amount > 0);
  if (first < 0) return "0s";
  return parts.slice(first, first + 2).filter(([amount]) => amount > 0)
    .map((part) => part.join("")).join(" ");
}

export function when(time) {
  return withoutMarks(
    new Date(time).toLocaleString(undefined, {dateStyle: "medium", timeStyle: "medium"}));
}

export function words(name) {
  return name.replace(/_/g, " ");
}

export function sentence(text) {
  return text[0].toUpperCase() + text.slice(1) + (text.endsWith(".") ? "" : ".");
}

// `enforce` names the kinds of rule that act in observe mode too.
export function observeNotice({enforce}) {
  const acted = enforce.length ? `only these act: ${enforce.join(", ")}` : "nothing is acted on";
  return `Observe mode is on: every verdict is counted, and ${acted}. `;
}

export const verdictNames = {pass: "Passed", slow: "Slowed", trap: "Trapped", refuse: "Refused"};

export function verdictName(verdict, enforced) {
  const name = verdictNames[verdict];
  return enforced || verdict === "pass" ? name : `Would be ${name.toLowerCase()}`;
}
