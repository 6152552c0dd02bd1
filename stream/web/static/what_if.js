// Proposed trades and market moves, and the margin and the draw before and after them.

import { $, html, show } from "./dom.js";
import { brief, dollars, exact, second, seconds } from "./format.js";
import { ask } from "./requests.js";

// Commas only in thousands: "1,5" must not pass for 15.
const NUMBER = /^[+-]?(\d+|\d{1,3}(,\d{3})+|(?=\.\d))(\.\d*)?$/;
const PARTS = [
  ["Expected shortfall", (margin) => margin.expected_shortfall],
  ["Stress add-on", (margin) => margin.stress_addon],
  ["Liquidation cost", (margin) => margin.liquidation_cost],
  ["Risk charge", (margin) => margin.risk_charge],
  ["Net asset value", (margin) => margin.net_asset_value],
  ["Requirement", (margin) => margin.requirement, "sum"],
  ["Excess", (margin) => (margin.collateral_known ? margin.excess : null), "sum"],
  ["Delta", (margin) => margin.greeks.delta],
  ["Vega", (margin) => margin.greeks.vega],
];

let account = null;
let formVersion = 0; // an answer to a form that has since changed is dropped

function forget() {
  formVersion += 1;
  show($("#outcome"));
}

function add(kind) {
  $("#proposals").append($(`#${kind}`).content.cloneNode(true));
  return $("#proposals").lastElementChild.querySelector("input");
}

export function clearWhatIf(name) {
  account = name;
  $("#proposals").replaceChildren();
  add("trade");
  add("move");
  forget();
}

function number(text, what) {
  if (!text) return null;
  const plain = text.replace("−", "-").replace(/\s*%$/, "");
  if (!NUMBER.test(plain)) throw new Error(`${what}, “${text}”, is not a number`);
  return Number(plain.replaceAll(",", ""));
}

function filledIn(kind) {
  const fields = (line) => [...line.querySelectorAll("[name]")].map(({ name, value }) => [name, value.trim()]);
  return [...$("#proposals").querySelectorAll(`.${kind}`)]
    .map((line) => Object.fromEntries(fields(line)))
    .filter(({ effect, ...typed }) => Object.values(typed).some(Boolean));
}

function question() {
  const trades = filledIn("trade").map(({ symbol, quantity, price, effect }) => {
    if (!symbol || !quantity) throw new Error("a trade needs a symbol and a quantity");
    return { symbol, quantity: number(quantity, "the quantity"), price: number(price, "the price"), position_effect: effect };
  });
  const moves = filledIn("move").map(({ symbol, price, volatility }) => {
    if (!symbol || !(price || volatility)) throw new Error("a move needs a symbol, and a price or a volatility");
    return { symbol, price: number(price, "the move") / 100, volatility: number(volatility, "the move") / 100 };
  });
  if (!trades.length && !moves.length) throw new Error("enter a trade or a market move");
  return { account, trades, moves };
}

function row(name, before, after, style) {
  const figure = innerWidth > 700 ? dollars : brief;
  const change = before === null ? null : after - before;
  return html("tr", { class: style },
    html("td", { class: "name" }, name),
    [before, after].map((value) => html("td", { title: exact(value) }, figure(value))),
    html("td", { title: exact(change) }, change >= 0.5 && "+", figure(change)));
}

function outcome({ before, after, draw_before, draw_after }) {
  return [
    html("div", { class: "sideways" }, html("table", {},
      html("thead", {}, html("tr", {},
        html("th", { class: "name" }, `As of ${second(seconds(after.ts))}`),
        ["Before", "After", "Change"].map((name) => html("th", {}, name)))),
      html("tbody", {},
        PARTS.map(([name, part, style]) => row(name, part(before), part(after), style)),
        row("Group’s draw", draw_before.amount, draw_after.amount, "sum")))),
    after.warnings.filter((text) => !before.warnings.includes(text)).map((text) => html("p", { class: "banner" }, text)),
  ];
}

$("#what-if").addEventListener("submit", async (event) => {
  event.preventDefault();
  forget();
  const asked = formVersion;
  show($("#outcome"), html("p", { class: "faint" }, "Working…"));
  let content;
  try {
    content = outcome(await ask("api/what-if", { body: question() }));
  } catch (error) {
    content = html("p", { class: "banner bad", role: "alert" }, `No answer: ${error.message}.`);
  }
  if (asked !== formVersion) return;
  show($("#outcome"), content);
  $("#outcome").scrollIntoView({ block: "nearest" });
});
$("#what-if").addEventListener("input", forget);
$("#proposals").addEventListener("click", ({ target }) => {
  if (!target.matches(".remove")) return;
  target.parentElement.remove();
  forget();
});
$("#add-trade").addEventListener("click", () => add("trade").focus());
$("#add-move").addEventListener("click", () => add("move").focus());
$("#to-what-if").addEventListener("click", () => ($("#proposals input") ?? add("trade")).focus());
