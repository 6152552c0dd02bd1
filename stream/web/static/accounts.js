// The table of accounts. Only the rows in view are built, so its cost does not grow with their number.

import { chosenAccount, openAccount } from "./account.js";
import { $, emptyRow, html, show } from "./dom.js";
import { brief, exact, words } from "./format.js";
import { request } from "./requests.js";

const ROW = 26;
const SPARE_ROWS = 8;
const STEADY_MS = 2000;
// `second` and `third` give way on narrower screens.
const COLUMNS = [
  ["account", "Account", "name"],
  ["group", "Group", "left second"],
  ["kind", "Kind", "left third"],
  ["risk_charge", "Charge", "second"],
  ["requirement", "Required", ""],
  ["collateral", "Collateral", "second"],
  ["excess", "Excess", ""],
  ["delta", "Delta", "second"],
  ["gamma", "Gamma", "third"],
  ["vega", "Vega", "second"],
];
const NAMES = ["account", "group", "kind"];
const KINDS = { market_maker: "maker", segregated_futures: "futures" };
const collator = new Intl.Collator("en", { numeric: true });
const scroller = $("#accounts .scroll");

let accounts = new Map();
let order = [];
let sort = { key: "requirement", sign: -1 };
let group = null;
let flaggedOnly = false;
let pointedAt = -Infinity;

function compare(a, b) {
  const [first, second] = [a[sort.key], b[sort.key]];
  const unknownLast = (first === null) - (second === null);
  const rising = NAMES.includes(sort.key) ? collator.compare(first, second) : first - second;
  return unknownLast || sort.sign * rising || collator.compare(a.account, b.account);
}

function arrange() {
  const terms = $("#search").value.toLowerCase().split(/\s+/).filter(Boolean);
  const wanted = (row) => {
    const text = `${row.account} ${row.member} ${row.group} ${words(row.kind)}`.toLowerCase();
    return (group === null || row.group === group)
      && (!flaggedOnly || row.excess < 0 || row.unpriced || row.stale)
      && terms.every((term) => text.includes(term));
  };
  order = [...accounts.values()].filter(wanted).sort(compare).map((row) => row.account);
  paint();
}

function cell(row, [key, , style]) {
  const value = row[key];
  if (key === "account") {
    return html("td", { class: style, title: `${value} (${row.member})` },
      row.unpriced > 0 && html("span", { class: "tag bad" }, "unpriced"),
      row.stale > 0 && html("span", { class: "tag warn" }, "stale"),
      html("button", { class: "plain" }, value));
  }
  if (NAMES.includes(key)) {
    return html("td", { class: `${style} faint`, title: value }, key === "kind" ? KINDS[value] ?? value : value);
  }
  const title = value === null ? "No collateral has been stated" : exact(value);
  return html("td", { class: key === "excess" && value < 0 ? `${style} bad` : style, title }, brief(value));
}

function paint() {
  const length = Math.ceil(innerHeight / ROW) + 2 * SPARE_ROWS;
  const first = Math.max(Math.min(Math.floor(scroller.scrollTop / ROW) - SPARE_ROWS, order.length - length), 0);
  const names = order.slice(first, first + length);
  const gap = (rows) => html("tr", { class: "gap" }, html("td", { style: `height: ${rows * ROW}px;` }));
  const direction = sort.sign > 0 ? "ascending" : "descending";
  const chosen = chosenAccount();
  show($("#accounts thead"), html("tr", {}, COLUMNS.map(([key, name, style]) =>
    html("th", { class: style, "data-key": key, "aria-sort": key === sort.key && direction },
      html("button", { class: "plain" }, name)))));
  show($("#accounts tbody"),
    gap(first),
    names.map((name) => html("tr", { "data-account": name, class: name === chosen && "chosen" },
      COLUMNS.map((column) => cell(accounts.get(name), column)))),
    gap(order.length - first - names.length),
    !order.length && emptyRow(3, accounts.size ? "No account matches" : "No accounts yet"));
  const shown = order.length === accounts.size ? "" : `${order.length.toLocaleString("en")} of `;
  show($("#accounts-count"), `${shown}${accounts.size.toLocaleString("en")}`, group !== null && ` in ${group}`);
}

export function showAccounts(latest) {
  accounts = latest;
  // Rows keep their places under a moving pointer, so that a click opens the one that was meant.
  const steady = performance.now() - pointedAt < STEADY_MS && order.every((name) => accounts.has(name));
  if (steady) paint();
  else arrange();
}

function rearrange() {
  scroller.scrollTop = 0;
  arrange();
}

export function filterByGroup(name) {
  group = name;
  rearrange();
}

scroller.addEventListener("scroll", paint, { passive: true });
addEventListener("resize", paint);
addEventListener("hashchange", paint);
$("#search").addEventListener("input", rearrange);
$("#flagged").addEventListener("click", ({ target }) => {
  flaggedOnly = !flaggedOnly;
  target.setAttribute("aria-pressed", flaggedOnly);
  rearrange();
});
$("#accounts thead").addEventListener("click", ({ target }) => {
  const key = target.closest("th")?.dataset.key;
  if (!key) return;
  const risingFirst = NAMES.includes(key) || key === "excess";
  sort = { key, sign: key === sort.key ? -sort.sign : risingFirst ? 1 : -1 };
  rearrange();
});
$("#accounts tbody").addEventListener("pointermove", () => (pointedAt = performance.now()));
$("#accounts tbody").addEventListener("click", ({ target }) => {
  const name = target.closest("[data-account]")?.dataset.account;
  if (name !== undefined) openAccount(name);
});
$("#export").addEventListener("click", async () => {
  try {
    const href = URL.createObjectURL(await (await request("api/accounts.csv")).blob());
    html("a", { href, download: "margins.csv" }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  } catch (error) {
    alert(`Nothing was exported: ${error.message}.`);
  }
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  $("#search").focus();
});
