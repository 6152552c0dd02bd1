// Asks each second for what changed, and says plainly when the figures cannot be trusted.

import { followAccount } from "./account.js";
import { showAccounts } from "./accounts.js";
import { showCalls, showNews } from "./calls.js";
import { $, show } from "./dom.js";
import { showDraws } from "./draws.js";
import { showFigures } from "./figures.js";
import { date, duration, second } from "./format.js";
import { ask, hasToken, useToken } from "./requests.js";

const accounts = new Map();
let cursor = "";
let heardAt = null;
let wake = () => {};

function banner(selector, sentences) {
  $(selector).hidden = !sentences.length;
  show($(selector), sentences.join(" "));
}

function state(word, tone) {
  $("#state").className = tone;
  show($("#state"), word);
  document.body.classList.toggle("offline", word === "Disconnected");
  document.title = word === "Live" ? "Marginwatch" : `${word} · Marginwatch`;
}

async function showHouse(house) {
  if (house.whole) accounts.clear();
  for (const row of house.accounts) accounts.set(row.account, row);
  cursor = house.cursor;

  if (house.clock === null) state("Waiting for events", "warn");
  else if (house.stale.length) state("Stale", "bad");
  else if (house.incomplete.length) state("Live, with gaps", "warn");
  else state("Live", "good");
  banner("#stale", house.stale);
  banner("#incomplete", house.incomplete);
  show($("#clock"), house.clock && `${date(house.clock)}, ${second(house.clock)} New York`);
  const asOf = house.scenario_as_of ? `, as of ${house.scenario_as_of}` : "";
  show($("#scenarios"), `Scenario set ${house.scenario_set}${asOf}`);

  showFigures(house, accounts);
  showCalls(house);
  showNews(house);
  showAccounts(accounts);
  followAccount(accounts);
  await showDraws(house);
}

function showFailure(error) {
  if (error.status === 401) {
    state("Locked", "warn");
    banner("#stale", []);
    show($("#token-error"), hasToken() && "That is not its token.");
    return;
  }
  state("Disconnected", "bad");
  const age = heardAt ? ` These figures are ${duration((Date.now() - heardAt) / 1000)} old.` : "";
  banner("#stale", [`Disconnected: ${error.message}.${age} Trying again.`]);
}

async function follow() {
  for (;;) {
    let locked = false;
    try {
      const house = await ask(`page/overview?since=${cursor}`, { patience: 5 });
      heardAt = Date.now();
      $("main").hidden = false;
      await showHouse(house);
    } catch (error) {
      locked = error.status === 401;
      showFailure(error);
    }
    $("#sign-in").hidden = !locked;
    if (locked) {
      $("main").hidden = true;
      $("#token").focus();
    }
    await new Promise((resolve) => {
      wake = resolve;
      if (!locked) setTimeout(resolve, 1000);
    });
  }
}

$("#sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  useToken($("#token").value);
  $("#token").value = "";
  wake();
});
// A hidden tab's timers are slowed, so its figures may be a minute old when it comes back.
document.addEventListener("visibilitychange", () => wake());
follow();
