// What the cards of a proxy, a publisher and a resolver share.

import { duration, html, number } from "./dom.js";

export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, text);

export const ago = (time, report) => `${duration(Math.max(0, Date.parse(report.time) - Date.parse(time)))} ago`;

export const figureList = (figures) =>
  html("dl", { class: "figures" }, figures.map(([label, value]) => html("div", {}, html("dt", {}, label), html("dd", {}, value))));

export const table = (labels, rows) => html("table", {},
  html("tr", {}, labels.map((label) => html("th", { scope: "col" }, label))),
  rows.map((cells) => html("tr", {}, cells.map((cell) => html("td", {}, cell)))));

export function hitRate(cache) {
  const lookups = cache.hits + cache.misses;
  return lookups ? `${((100 * cache.hits) / lookups).toFixed(1)}%` : "unused";
}

export function signaturesLast(zone, report) {
  const left = Date.parse(zone.signatures_expire) - Date.parse(report.time);
  return Number.isNaN(left) ? "unknown" : left > 0 ? duration(left) : "expired";
}

const mirrorTones = { current: "good", behind: "wait", unconfirmed: "wait", held: "bad", expired: "bad", missing: "bad" };

export function mirrorBlock(title, mirror, report) {
  const last = mirror.last_transfer;
  const lines = [
    mirror.problem,
    last && `Last transfer: ${last.kind} of serial ${last.serial} from ${last.primary}, ${ago(last.time, report)}`,
    ...mirror.primaries.map((primary) => `Primary ${primary.address}: ${primary.problem ?? `serial ${primary.serial}`}`),
    mirror.storage_problem && `Not kept for a restart: ${mirror.storage_problem}`,
  ];
  const copy = mirror.state === "missing" ? ""
    : `serial ${mirror.serial} · age ${duration(1000 * mirror.age_seconds)} · delegations: ${number(mirror.delegations)}`;
  return html("div", {},
    html("p", {}, html("strong", {}, `${title} `), badge(mirrorTones[mirror.state], mirror.state), " ", html("span", { class: "quiet" }, copy)),
    html("ul", { class: "reasons quiet" }, lines.filter(Boolean).map((line) => html("li", {}, line))));
}
