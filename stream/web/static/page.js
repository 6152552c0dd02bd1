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

async function showOverview(overview) {
  if (overview.whole) accounts.clear();
  for (const row of overview.accounts) accounts.set(row.account, row);
  cursor = overview.cursor;

  if (overview.clock === null) state("Waiting for events", "warn");
  else if (overview.stale.length) state("Stale", "bad");
  else if (overview.incomplete.length) state("Live, with gaps", "warn");
  else state("Live", "good");
  banner("#stale", overview.stale);
  banner("#incomplete", overview.incomplete);
  show($("#clock"), overview.clock && `${date(overview.clock)}, ${second(overview.clock)} New York`);
  const asOf = overview.scenario_as_of ? `, as of ${overview.scenario_as_of}` : "";
  show($("#scenarios"), `Scenario set ${overview.scenario_set}${asOf}`);

  showFigures(overview, accounts);
  showCalls(overview);
  showNews(overview);
  showAccounts(accounts);
  followAccount(accounts);
  await showDraws(overview);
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
      const overview = await ask(`page/overview?since=${cursor}`, { patience: 5 });
      heardAt = Date.now();
      $("main").hidden = false;
      await showOverview(overview);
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
