// Plays the recording along with the player, in pieces that follow each other without a gap.

import { order } from "./server.js";

/** In seconds. */
const FETCH_AHEAD = 2;
const JUST_JUMPED = 1;

export class Hearing {
  /** What went wrong with the last piece, for the user. */
  trouble = null;
  #context = null;
  #stretch = null;

  /** Call it often. */
  follow(player, isWanted) {
    const plays = isWanted && player.isPlaying;
    if (this.#stretch && (!plays || this.#stretch.jumps !== player.jumps)) {
      this.#stretch.output.disconnect();
      this.#stretch = null;
    }
    if (!plays) return;
    this.#stretch ??= this.#begin(player);
    if (!this.#stretch.isFetching && this.#stretch.next - player.at < FETCH_AHEAD) this.#fetch(this.#stretch);
  }

  /** The sound trails the picture by the wait for its first piece, so that no clap is cut off. */
  #begin({ jumps, jumpedTo, at }) {
    this.#context ??= new AudioContext();
    this.#context.resume();
    const output = new GainNode(this.#context);
    output.connect(this.#context.destination);
    return { jumps, output, next: at - jumpedTo < JUST_JUMPED ? jumpedTo : at, lead: null, isFetching: false };
  }

  async #fetch(stretch) {
    stretch.isFetching = true;
    try {
      const response = await order("sound", { from: stretch.next });
      const buffer = await this.#context.decodeAudioData(await response.arrayBuffer());
      const { currentTime } = this.#context;
      stretch.lead ??= currentTime - stretch.next;
      const due = stretch.next + stretch.lead;
      const source = new AudioBufferSourceNode(this.#context, { buffer });
      source.connect(stretch.output);
      source.start(Math.max(due, currentTime), Math.max(currentTime - due, 0));
      [stretch.next, stretch.isFetching, this.trouble] = [stretch.next + buffer.duration, false, null];
    } catch (error) {
      this.trouble = `No sound: ${error.message}`;
    }
  }
}
