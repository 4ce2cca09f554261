// One row for each zone, in the report's order, which has trouble first. A row unfolds into the zone's details.

import { html, number } from "./dom.js";
import { signaturesLast } from "./parts.js";

// Rows outlive a refresh, and so keep the reader's choice and the keyboard's focus.
const rows = new Map();
const heading = html("div", { class: "heading" });
const labels = html("div", { class: "row labels", "aria-hidden": "true" });
const list = html("div", {});
const card = html("section", { class: "card overview" }, heading, labels, list);

function newRow(name, isAlone) {
  const line = html("summary", { class: "row" });
  const body = html("div", { class: "details" });
  const row = { line, body, node: html("details", { "data-zone": name }, line, body), details: () => [] };
  row.draw = () => body.replaceChildren(...(row.node.open ? row.details() : []));
  row.node.open = isAlone || location.hash === `#${name}`;
  row.node.addEventListener("toggle", row.draw);
  return row;
}

function countLine(overview) {
  const troubled = overview.filter(({ health }) => health === "trouble" || health === "warning").length;
  if (troubled === 0) return "Nothing needs attention";
  return `${number(troubled)} ${troubled === 1 ? "needs" : "need"} attention`;
}

// kind is what differs between a proxy's zones and a publisher's.
export function showZones(place, report, zones, kind) {
  const byName = new Map(zones.map((zone) => [zone.name, zone]));
  for (const name of rows.keys()) {
    if (!byName.has(name)) rows.delete(name);
  }
  for (const { zone: name, health, note = "" } of report.overview) {
    if (!rows.has(name)) rows.set(name, newRow(name, zones.length === 1));
    const row = rows.get(name);
    const zone = byName.get(name);
    row.line.replaceChildren(
      html("strong", {}, name), kind.badge(zone), html("span", {}, kind.cell(zone)),
      html("span", {}, signaturesLast(zone, report)), html("span", { class: `note-${health}` }, note));
    row.details = () => kind.details(zone, report);
    row.draw();
  }
  heading.replaceChildren(
    html("h2", {}, zones.length === 1 ? "1 zone" : `${number(zones.length)} zones`), html("p", { class: "quiet" }, countLine(report.overview)));
  labels.replaceChildren(...["Zone", "State", kind.column, "Signatures last", "Note"].map((label) => html("span", {}, label)));
  const ordered = report.overview.map(({ zone }) => rows.get(zone).node);
  const isInOrder = ordered.length === list.children.length && ordered.every((node, i) => node === list.children[i]);
  if (!isInOrder) list.replaceChildren(...ordered);
  if (card.parentNode !== place) place.replaceChildren(card);
}
