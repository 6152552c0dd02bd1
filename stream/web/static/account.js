// One account: its margin by part and by underlying, its Greeks and its P&L distribution.

import { histogram } from "./chart.js";
import { $, html, show } from "./dom.js";
import { brief, dollars, exact, percent, second, seconds, words } from "./format.js";
import { ask } from "./requests.js";
import { clearWhatIf } from "./what_if.js";

const MOST_UNDERLYINGS = 50;
const MOST_SYMBOLS = 12;
const GREEKS = {
  delta: "Delta", gamma: "Gamma, for 1%", vega: "Vega, a point", theta: "Theta, a day", rho: "Rho, a point",
};

let explained; // the row of the table that the panel is as new as
let asking = null;
let opener = null;

// In the address, so that a link or a reload keeps the account open.
export const chosenAccount = () => new URLSearchParams(location.hash.slice(1)).get("account");

export function openAccount(account) {
  opener = document.activeElement;
  location.hash = new URLSearchParams({ account });
}

const line = (name, value, style) =>
  html("tr", { class: style }, html("td", { class: "name" }, name), html("td", { title: exact(value) }, dollars(value)));
const section = (title, ...content) => html("section", {}, html("h3", {}, title), content);
const table = (head, rows) => html("div", { class: "sideways" }, html("table", {},
  head && html("thead", {}, html("tr", {}, head.map((name, at) => html("th", { class: !at && "name" }, name)))),
  html("tbody", {}, rows)));

function parts({ margin, vega_cost, delta_cost }) {
  const charge = margin.span
    ? Object.entries(margin.span).map(([name, value]) =>
      name === "total" ? line("SPAN charge", value) : line(words(name), value, "part"))
    : [
      line("Expected shortfall", margin.expected_shortfall),
      line("Stress add-on, the greater of", margin.stress_addon),
      line("dependence", margin.dependence_addon, "part"),
      line("concentration", margin.concentration_addon, "part"),
      line("Liquidation cost", margin.liquidation_cost),
      line("vega", vega_cost, "part"),
      line("delta", delta_cost, "part"),
    ];
  return table(null, [
    charge,
    line("Risk charge", margin.risk_charge, "sum"),
    line("Less net asset value", margin.net_asset_value),
    line("Requirement", margin.requirement, "sum"),
  ]);
}

function underlyings(all) {
  // From both ends, since the largest hedges come last.
  const half = MOST_UNDERLYINGS / 2;
  const row = (one) => html("tr", {},
    html("td", { class: "name" }, one.underlying),
    html("td", {}, exact(one.price)),
    [one.value, one.expected_shortfall, one.alone, one.greeks.delta, one.greeks.gamma, one.greeks.vega]
      .map((value) => html("td", { title: exact(value) }, brief(value))));
  const between = html("tr", {}, html("td", { class: "name faint", colspan: 8 }, `${all.length - 2 * half} smaller`));
  return table(["Underlying", "Price", "Value", "In the tail", "Alone", "Delta", "Gamma", "Vega"],
    all.length > MOST_UNDERLYINGS ? [all.slice(0, half).map(row), between, all.slice(-half).map(row)] : all.map(row));
}

function losses(scenarios, prefix) {
  return scenarios.map(({ scenario, loss, moves }) => html("tr", {},
    html("td", { class: "name" }, prefix + scenario),
    html("td", { class: "faint moves" },
      Object.entries(moves).map(([symbol, move]) => `${symbol}\u00a0${move > 0 ? "+" : ""}${percent(move, 1)}`).join(", ")),
    html("td", { title: exact(loss) }, brief(loss))));
}

function showExplanation(explanation) {
  const { margin, pnl_edges, pnl_counts } = explanation;
  const known = margin.collateral_known;
  const headline = (name, value) => html("div", {},
    html("dt", {}, name), html("dd", { class: value < 0 && "bad", title: exact(value) }, brief(value)));
  const unpriced = margin.unpriced.slice(0, MOST_SYMBOLS).join(", ") + (margin.unpriced.length > MOST_SYMBOLS ? " …" : "");
  const warnings = [...margin.warnings, ...(unpriced ? [`Unpriced: ${unpriced}`] : [])];
  const shortfall = margin.span?.simulated_shortfall ?? margin.expected_shortfall;
  const marks = [["Expected shortfall", -shortfall], ["Value at risk", -margin.value_at_risk]];
  show($("#account-about"), html("bdi", {}, margin.member), " in ", html("bdi", {}, margin.group),
    ` · ${words(margin.kind)} · as of ${second(seconds(margin.ts))}`);
  show($("#explanation"),
    html("dl", { class: "headline" },
      headline("Requirement", margin.requirement),
      headline("Collateral", known ? margin.collateral : null),
      headline("Excess", known ? margin.excess : null)),
    html("ul", { class: "banner", hidden: !warnings.length }, warnings.map((text) => html("li", {}, text))),
    html("div", { class: "pair" },
      section("Margin, in dollars", parts(explanation)),
      section("Greeks, in dollars",
        table(null, Object.entries(GREEKS).map(([key, name]) => line(name, margin.greeks[key]))))),
    section("Simulated P&L, by the root of its frequency", pnl_edges.at(-1) - pnl_edges[0] < 1
      ? html("p", { class: "faint" }, "It is the same in every scenario.")
      : histogram(pnl_edges, pnl_counts, marks, $("#explanation").clientWidth)),
    section("By underlying", underlyings(explanation.underlyings)),
    section("Stresses and the worst scenarios", table(["Scenario", "Moves", "Loss"],
      [losses(explanation.stresses, ""), losses(explanation.worst.slice(0, 3), "simulated no. ")])));
}

async function refresh(row) {
  const account = chosenAccount();
  asking = account;
  let failure = null;
  try {
    const explanation = await ask(`api/explain?${new URLSearchParams({ account })}`);
    if (account === chosenAccount()) showExplanation(explanation);
  } catch (error) {
    failure = error.message;
  }
  if (account !== chosenAccount()) return;
  asking = null;
  explained = failure ? undefined : row;
  $("#account-error").hidden = !failure;
  $("#explanation").classList.toggle("old", Boolean(failure));
  show($("#account-error"), failure && `Not up to date: ${failure}.`);
}

/** Asks again only when the account has a new margin, since explaining is the worker's time. */
export function followAccount(accounts) {
  const account = chosenAccount();
  const row = accounts.get(account) ?? null;
  if (account !== null && asking !== account && row !== explained) refresh(row);
}

function turnToChosen() {
  const account = chosenAccount();
  $("#account").hidden = account === null;
  $("#account-error").hidden = true;
  show($("#account-name"), account);
  show($("#account-about"));
  show($("#explanation"));
  clearWhatIf(account);
  (account === null ? opener : $("#account"))?.focus();
  if (account !== null) refresh(undefined);
}

const close = () => (location.hash = "");
$("#close").addEventListener("click", close);
addEventListener("keydown", ({ key }) => key === "Escape" && close());
addEventListener("hashchange", turnToChosen);
turnToChosen();
