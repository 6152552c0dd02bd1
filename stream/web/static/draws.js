// Each group's draw, and the largest ones over time against the fund's two lines.

import { filterByGroup } from "./accounts.js";
import { drawChart } from "./chart.js";
import { $, emptyRow, html, show } from "./dom.js";
import { UNKNOWN, brief, exact, midnight, percent } from "./format.js";
import { ask } from "./requests.js";

const COLOURS = ["s0", "s1", "s2", "s3", "s4", "s5"];
const MOST_LISTED = 100;

const colours = new Map(); // a group keeps its colour for as long as it is drawn
let overview, history;
let range = "day";
let chosen = null;
let pointer = null;

export function toneOf(draw, fund) {
  if (!fund?.fund_size) return null;
  if (draw.net > fund.increase_line) return "bad";
  return draw.amount >= fund.call_line ? "warn" : null;
}

function colourGroups() {
  const largest = overview.draws.map((draw) => draw.group).slice(0, COLOURS.length);
  const drawn = [...new Set(chosen === null ? largest : [chosen, ...largest])].slice(0, COLOURS.length);
  for (const group of colours.keys()) if (!drawn.includes(group)) colours.delete(group);
  for (const group of drawn.filter((group) => !colours.has(group))) {
    colours.set(group, COLOURS.find((colour) => ![...colours.values()].includes(colour)));
  }
}

function row(draw) {
  const size = overview.fund?.fund_size;
  const tone = toneOf(draw, overview.fund);
  const title = `${draw.group}: $${exact(draw.amount)}${draw.scenario ? ` in ${draw.scenario}` : ""}`;
  return html("tr", { "data-group": draw.group, class: draw.group === chosen && "chosen", title },
    html("td", { class: "name" },
      html("span", { class: `swatch ${colours.get(draw.group) ?? "none"}` }),
      html("button", { class: "plain" }, draw.group)),
    html("td", { class: tone },
      draw.incomplete && html("b", { class: "warn", title: "Unpriced positions are left out" }, "? "),
      brief(draw.amount)),
    html("td", { class: tone }, size ? percent(draw.amount / size, 1) : UNKNOWN),
    html("td", { class: tone === "bad" ? tone : "faint" }, brief(draw.net)));
}

function showGroups() {
  const more = overview.draws.length - MOST_LISTED;
  show($("#groups tbody"),
    overview.draws.slice(0, MOST_LISTED).map(row),
    more > 0 && emptyRow(4, `and ${more} smaller`),
    !overview.draws.length && emptyRow(4, "No draws yet"));
}

function paint() {
  if (!history) return;
  const times = history.draws.flatMap(([, points]) => points.map(([time]) => time));
  const end = times.reduce((a, b) => Math.max(a, b), overview.clock ?? 0);
  const from = { hour: end - 3600, day: midnight(end), all: 0 }[range];
  const first = times.filter((time) => time >= from).reduce((a, b) => Math.min(a, b), end);
  drawChart($("#chart svg"), {
    start: range === "hour" ? from : Math.min(first, end - 60),
    end,
    pointer,
    traces: history.draws
      .filter(([name]) => colours.has(name))
      .map(([name, points]) => ({ name, points, tone: colours.get(name) })),
    limits: [
      { name: `${percent(overview.call_threshold)} call line`, points: history.call_line, tone: "warn" },
      {
        name: `${percent(overview.increase_threshold)} increase line`,
        note: ", for the net draw",
        points: history.increase_line,
        tone: "bad",
      },
    ].filter(({ points }) => points.length),
  });
}

export async function showDraws(latest) {
  overview = latest;
  colourGroups();
  showGroups();
  const query = new URLSearchParams([...colours.keys()].map((group) => ["group", group]));
  history = await ask(`page/traces?${query}`, { patience: 5 });
  paint();
}

$("#ranges").addEventListener("click", ({ target }) => {
  range = target.dataset.range ?? range;
  for (const button of $("#ranges").children) button.setAttribute("aria-pressed", button.dataset.range === range);
  paint();
});
$("#groups").addEventListener("click", ({ target }) => {
  const group = target.closest("[data-group]")?.dataset.group;
  if (group === undefined) return;
  chosen = group === chosen ? null : group;
  filterByGroup(chosen);
  showGroups();
});
for (const type of ["pointermove", "pointerleave"]) {
  $("#chart").addEventListener(type, (event) => {
    pointer = type === "pointermove" ? event.clientX - $("#chart").getBoundingClientRect().left : null;
    paint();
  });
}
new ResizeObserver(paint).observe($("#chart"));
