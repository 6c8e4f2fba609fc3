// Fetches the feed and draws it. The next request waits for the last, so nothing piles up.

import { drawCards, stateOf } from "./cards.js";
import { drawFloor } from "./floor.js";
import { Store } from "./store.js";
import { View } from "./view.js";

const POLL_MS = 50;
const RETRY_MS = 1000;
const CARDS_EVERY = 0.2;

const find = (id) => document.getElementById(id);
const pressed = (id) => find(id).getAttribute("aria-pressed") === "true";
const clock = () => performance.now() / 1000;

export const store = new Store();
export const view = new View(find("map"));
let [connected, now, cardsDrawn] = [true, clock(), -Infinity];

for (const id of ["pause", "heat"]) {
  find(id).addEventListener("click", () => find(id).setAttribute("aria-pressed", !pressed(id)));
}
find("fit").addEventListener("click", () => (view.follows = true));
const { dataset } = document.documentElement;
dataset.theme = localStorage.theme ?? (matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light");
find("theme").addEventListener("click", () => {
  localStorage.theme = dataset.theme = dataset.theme === "dark" ? "light" : "dark";
});

function notice() {
  if (pressed("pause")) return "Paused";
  if (!connected) return "The dashboard's server is gone. Trying again…";
  if (!store.nodes.size) return "Waiting for a node…";
  const states = [...store.nodes.values()].map((node) => [node.name, ...stateOf(node, now)]);
  const troubled = states.filter(([, state, mood]) => mood === "bad" || state === "stopped");
  return troubled.map(([name, state]) => `${name}: ${state}`).join(" · ");
}

function draw() {
  requestAnimationFrame(draw);
  if (!pressed("pause")) now = clock();
  if (view.follows) view.fit(store.bounds());
  drawFloor(view, store, now, pressed("heat"));
  if (clock() - cardsDrawn > CARDS_EVERY) {
    cardsDrawn = clock();
    drawCards(find("nodes"), store, now);
    if (find("notice").textContent !== notice()) find("notice").textContent = notice();
    find("malformed").textContent = store.malformed ? `Malformed messages skipped: ${store.malformed}` : "";
  }
}

async function poll(cursor) {
  if (!pressed("pause")) {
    const news = await fetch(`feed?cursor=${cursor}`).then((response) => response.json()).catch(() => null);
    connected = news !== null;
    if (news && !pressed("pause")) {
      store.add(news, clock());
      cursor = news.cursor;
    }
  }
  setTimeout(poll, connected ? POLL_MS : RETRY_MS, cursor);
}

poll("");
draw();
