// Numbers as text, and text as elements. Whatever a node says is only ever set as text.

/** A recording without a start time begins in 1970, and so lies before this. */
const FIRST_REAL_TIMESTAMP = 1e8;

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

/** Leaves what has not changed alone, so that it can be selected and copied. */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/** Like 1:02:03.4, or 2:03.4 within the first hour. */
export function clockText(seconds, digits = 1) {
  const rounded = Number(Math.max(seconds, 0).toFixed(digits));
  const [hours, minutes] = [Math.floor(rounded / 3600), Math.floor(rounded / 60) % 60];
  const rest = (rounded % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

export function timeOfDay(timestamp) {
  return timestamp > FIRST_REAL_TIMESTAMP ? new Date(1000 * timestamp).toLocaleTimeString([], { hour12: false }) : null;
}
