// Questions to the dashboard's server, and whether it still answers.

const PATIENCE_MS = 2500;

/** `trouble` is null, "gone" or "hung". */
export const server = { trouble: null };

export const addressOf = (path, query) => `${path}?${new URLSearchParams(query)}`;

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** For what comes at once. It gives null if no answer does. */
export async function ask(path, query = {}) {
  try {
    const response = await fetch(addressOf(path, query), { signal: AbortSignal.timeout(PATIENCE_MS) });
    const answer = response.ok ? await response.json() : null;
    server.trouble = null;
    return answer;
  } catch (error) {
    server.trouble = error.name === "TimeoutError" ? "hung" : "gone";
    return null;
  }
}

/** For what takes work. It throws an error whose message is for the user. */
export async function order(path, query) {
  const response = await fetch(addressOf(path, query)).catch(() => null);
  if (!response?.ok) throw new Error(response ? await response.text() : "The server does not answer.");
  return response;
}

/** Keeps an answer in step with its question, with one request at a time. */
export class Standing {
  answer = null;
  /** The question that `answer` is for, as JSON. */
  answered = null;
  #isBusy = false;

  constructor(fetcher) {
    this.fetcher = fetcher;
  }

  async want(question) {
    const key = JSON.stringify(question);
    if (this.#isBusy || key === this.answered) return;
    this.#isBusy = true;
    const answer = await this.fetcher(question);
    if (answer) [this.answer, this.answered] = [answer, key];
    else await sleep(PATIENCE_MS / 2);
    this.#isBusy = false;
  }
}
