// Charts, as SVG that stretches to its box. The labels are HTML, so that they do not stretch.

import {h, svg} from "./dom.js";
import {count, duration, verdictNames} from "./format.js";

// An even, round number that the data fits under, so that the middle line is a whole number too.
function ceiling(most) {
  const unit = 10 ** Math.max(0, Math.floor(Math.log10(Math.max(most, 1))));
  return [1, 2, 3, 4, 6, 8, 10].map((factor) => factor * unit)
    .find((top) => top >= most && top % 2 === 0);
}

function frame(label, steps, step, top, marks) {
  const span = steps.length * step;
  const grid = [0, top / 2, top].map((y) =>
    svg("line", {class: "grid", x1: 0, x2: steps.length, y1: y, y2: y}));
  return h("div.chart",
    h("div.scale", {"aria-hidden": "true"}, [top, top / 2, 0].map((y) => h("span", count(y)))),
    svg("svg", {viewBox: `0 0 ${steps.length} ${top}`, preserveAspectRatio: "none", role: "img",
      "aria-label": label}, grid, marks),
    h("div.times", {"aria-hidden": "true"},
      [`${duration(span)} ago`, `${duration(span / 2)} ago`, "now"].map((t) => h("span", t))));
}

// `steps` are oldest first, and each is `step` seconds long.
export function verdictChart(steps, step) {
  const verdicts = Object.keys(verdictNames);
  const describe = (amount) => verdicts
    .map((verdict) => `${verdictNames[verdict]}: ${count(amount(verdict))}`).join(", ");
  const top = ceiling(Math.max(...steps.map((one) =>
    verdicts.reduce((sum, verdict) => sum + one[verdict], 0))));
  const bars = steps.map((one, x) => {
    let y = top;
    return svg("g", {}, svg("title", {}, describe((verdict) => one[verdict])),
      verdicts.filter((verdict) => one[verdict] > 0).map((verdict) => {
        y -= one[verdict];
        return svg("rect", {class: verdict, x: x + 0.13, width: 0.74, y, height: one[verdict]});
      }));
  });
  const label = describe((verdict) => steps.reduce((sum, one) => sum + one[verdict], 0));
  return [frame(label, steps, step, top, bars),
    h("ul.legend", verdicts.map((verdict) => h(`li.${verdict}`, verdictNames[verdict])))];
}

export function heldChart(steps, step) {
  const most = Math.max(...steps.map((one) => one.held));
  const top = ceiling(most);
  const width = steps.length / (steps.length - 1);
  const line = steps.map((one, i) => `${i * width},${top - one.held}`).join(" ");
  return frame(`At most ${count(most)} held at once`, steps, step, top, [
    svg("polygon", {class: "area trap", points: `0,${top} ${line} ${steps.length},${top}`}),
    svg("polyline", {class: "line trap", points: line})]);
}

export function qrCode(rows) {
  const dark = rows.flatMap((row, y) =>
    [...row].map((cell, x) => (cell === "1" ? `M${x} ${y}h1v1h-1z` : "")));
  return svg("svg", {class: "qr", viewBox: `0 0 ${rows.length} ${rows.length}`, role: "img",
    "aria-label": "QR code for an authenticator app"}, svg("path", {d: dark.join("")}));
}
