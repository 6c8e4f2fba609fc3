// The list of events, a page at a time. A click on one goes to its start.

import { addressOf, ask, Standing } from "./server.js";
import { clockText, element, setText, timeOfDay } from "./words.js";

export class EventList {
  /** The one that was clicked last. */
  chosen = null;
  #page = 0;
  #filter = "";
  #rows = new Map();
  #shown = null;
  #standing = new Standing(({ query }) => ask("events", query));

  constructor(section, player) {
    this.part = (selector) => section.querySelector(selector);
    this.player = player;
    this.part(".previous").addEventListener("click", () => (this.#page -= 1));
    this.part(".next").addEventListener("click", () => (this.#page += 1));
  }

  update({ server, events, start }, span, hasSeveralNodes) {
    const filter = span ? { from: span[0], to: span[1] } : {};
    if (this.#filter !== JSON.stringify(filter)) [this.#filter, this.#page] = [JSON.stringify(filter), 0];
    this.#standing.want({ server, events, start, query: { ...filter, page: this.#page } });
    const { answer } = this.#standing;
    if (!answer || answer === this.#shown) return;
    this.#shown = answer;
    this.#page = answer.page;
    setText(this.part("h2"), `${answer.total} event${answer.total === 1 ? "" : "s"}${span ? " in the span" : ""}`);
    this.part("a").href = addressOf("events.csv", filter);
    this.part(".pages").hidden = answer.pages === 1;
    setText(this.part(".pages span"), `${answer.page + 1} of ${answer.pages}`);
    this.part(".previous").disabled = answer.page === 0;
    this.part(".next").disabled = answer.page === answer.pages - 1;
    this.#list(answer.rows, `${server} ${hasSeveralNodes}`, hasSeveralNodes);
  }

  /** Rows that stay are not touched, so a selection or the focus survives a new event. */
  #list(events, kind, withNode) {
    const [body, rows] = [this.part("tbody"), new Map()];
    for (const event of events) {
      const key = `${kind} ${event.number}`;
      rows.set(key, this.#rows.get(key) ?? this.#rowOf(event, withNode));
    }
    for (const [key, row] of this.#rows) if (!rows.has(key)) row.remove();
    [...rows.values()].forEach((row, index) => body.children[index] === row || body.insertBefore(row, body.children[index] ?? null));
    this.#rows = rows;
  }

  #rowOf(event, withNode) {
    const source = event.source == null ? null : `#${event.source}`;
    const what = [withNode && event.node, event.label, event.zone ?? source, event.steady && "steady"].filter(Boolean);
    const when = timeOfDay(event.start_timestamp) ?? clockText(event.from);
    const [row, number] = [element("tr"), element("td")];
    number.append(element("button", event.number));
    row.append(number, ...[when, `${event.duration.toFixed(2)} s`, whereOf(event), what.join(", ")].map((text) => element("td", text)));
    row.addEventListener("click", () => {
      this.part(".chosen")?.classList.remove("chosen");
      row.classList.add("chosen");
      this.player.seek(event.from);
      this.chosen = event;
    });
    return row;
  }
}

function whereOf({ x, y, bearing, ambiguous }) {
  const doubt = ambiguous ? "?" : "";
  if (x !== null && y !== null) return `${x.toFixed(2)}, ${y.toFixed(2)}${doubt}`;
  return bearing === null ? "not placed" : `${bearing.toFixed(0)}°${doubt}`;
}
