// The moment that is shown: the present, or a past one that stands or plays. It fills the store.

import { ask, sleep } from "./server.js";
import { Store } from "./store.js";

const POLL_MS = 50;
const RETRY_MS = 1000;

const pageClock = () => performance.now() / 1000;

export class Player {
  store = new Store();
  isLive = false;
  /** It counts the jumps, so that whoever follows the moment can tell them from playing. */
  jumps = 0;
  jumpedTo = 0;
  /** The history's ends, in seconds on the timeline. */
  start = 0;
  end = 0;
  /** Whether a present exists to return to. */
  hasPresent = false;
  #playsSince = null;
  #filled = { jumps: -1, until: null, cursor: "" };

  get isPlaying() {
    return this.#playsSince !== null;
  }

  /** The moment on the timeline. */
  get at() {
    if (this.isLive) return this.end;
    return Math.min(this.jumpedTo + (this.isPlaying ? pageClock() - this.#playsSince : 0), this.end);
  }

  /** The moment on the store's clock. The present goes on while the nodes are silent. */
  get now() {
    if (this.#filled.until === null) return pageClock();
    return this.#filled.jumps === this.jumps ? this.at : this.#filled.until;
  }

  seek(at) {
    this.#jump(Math.min(Math.max(at, this.start), this.end), this.isPlaying);
  }

  pause() {
    this.#jump(this.at, false);
  }

  play() {
    const isAtEnd = this.at >= this.end;
    if (isAtEnd && this.hasPresent) this.goLive();
    else this.#jump(isAtEnd ? this.start : this.at, true);
  }

  goLive() {
    this.#jump(this.end, false);
    this.isLive = true;
  }

  #jump(at, plays) {
    [this.jumpedTo, this.#playsSince, this.isLive] = [at, plays ? pageClock() : null, false];
    this.jumps += 1;
  }

  /** The next request waits for the last, so nothing piles up. */
  async run() {
    for (;;) {
      if (this.isPlaying && this.at >= this.end) this[this.hasPresent ? "goLive" : "pause"]();
      const isAnswered = await (this.isLive ? this.#fillPresent() : this.#fillPast());
      await sleep(isAnswered ? POLL_MS : RETRY_MS);
    }
  }

  async #fillPresent() {
    const { jumps } = this;
    const news = await ask("feed", { cursor: this.#filled.jumps === jumps ? this.#filled.cursor : "" });
    if (!news) return false;
    this.end = news.end;
    this.#fill(news, pageClock(), { jumps, until: null, cursor: news.cursor });
    return true;
  }

  async #fillPast() {
    const [{ jumps, at: until }, goesOn] = [this, this.#filled.jumps === this.jumps];
    if (goesOn && until === this.#filled.until) return true;
    const news = await ask("past", goesOn ? { since: this.#filled.until, until } : { until });
    if (news) this.#fill(news, until, { jumps, until, cursor: "" });
    return Boolean(news);
  }

  #fill(news, now, filled) {
    if (filled.jumps !== this.#filled.jumps) this.store.clear();
    this.store.add(news, now);
    this.#filled = filled;
  }
}
