// Keeps the moment, the span and the zoom in the page's address, for a reload or a link.

const numbersIn = (text, count) => {
  const numbers = (text ?? "").split(",").map(parseFloat);
  return numbers.length === count && numbers.every(Number.isFinite) && !(numbers[0] >= numbers[1]) ? numbers : null;
};

export function recall() {
  const kept = new URLSearchParams(location.hash.slice(1));
  const [at] = numbersIn(kept.get("at"), 1) ?? [null];
  return { at, span: numbersIn(kept.get("span"), 2), zoom: numbersIn(kept.get("zoom"), 2), heat: kept.has("heat") };
}

export function keep({ at, span, zoom, heat }) {
  const parts = Object.entries({ at: at === null ? null : [at], span, zoom }).filter(([, numbers]) => numbers);
  const texts = parts.map(([name, numbers]) => `${name}=${numbers.map((number) => number.toFixed(3))}`);
  const hash = [...texts, ...(heat ? ["heat"] : [])].join("&");
  if (hash !== location.hash.slice(1)) history.replaceState(null, "", hash ? `#${hash}` : location.pathname);
}
