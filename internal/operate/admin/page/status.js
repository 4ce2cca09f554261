import { latencyChart, proxyGroups, trafficChart } from "./charts.js";
import { duration, empty, html } from "./dom.js";
import { showZones } from "./overview.js";
import { badge } from "./parts.js";
import { proxied } from "./proxied.js";
import { published } from "./published.js";
import { resolverCard, resolverGroups } from "./resolver.js";

const refreshEvery = 2000;

const byId = (id) => document.getElementById(id);

// reply marks the lines that the other reply lacks, DNSSEC records apart.
function reply(title, lines, other) {
  const differs = (line) => other.length > 0 && !other.includes(line) && !/^;;|^\S+ \d+ (RRSIG|NSEC3?|DS|SOA) /.test(line);
  return html("div", {}, html("h3", {}, title), lines.length === 0
    ? html("pre", {}, "not compared")
    : html("pre", {}, lines.flatMap((line) => [differs(line) ? html("mark", {}, line) : line, "\n"])));
}

const unfolded = new Map(); // the reader's own choices, which a refresh must keep

function exampleItem(example, index) {
  const id = `${example.name} ${example.type}`;
  const summary = html("summary", {},
    badge(example.open ? "bad" : "good", example.open ? "open" : "repaired"), " ", html("strong", {}, id), " ",
    html("span", { class: "quiet" }, `${new Date(example.time).toLocaleTimeString()} · ${example.kind}: ${example.detail}`));
  const item = html("details", {}, summary, html("div", { class: "columns" },
    reply("Legacy reply", example.legacy, example.merged), reply("Merged reply", example.merged, example.legacy)));
  item.open = unfolded.get(id) ?? index === 0;
  summary.addEventListener("click", () => unfolded.set(id, !item.open));
  return item;
}

function examplesCard(zones) {
  const examples = zones.flatMap((zone) => zone.examples).sort((a, b) => b.open - a.open || Date.parse(b.time) - Date.parse(a.time));
  const nothing = zones.some((zone) => zone.samples.compared > 0)
    ? "No sample has differed or failed validation."
    : "Nothing has been sampled yet. In shadow mode, live queries are also merged and compared.";
  return html("section", { class: "card" }, html("h2", {}, "Recent differences"), examples.length ? examples.map(exampleItem) : empty(nothing));
}

function notify(...lines) {
  const text = lines.filter(Boolean).join("\n");
  if (text !== byId("notice").textContent) byId("notice").textContent = text; // a screen reader says each change
  byId("notice").hidden = !text;
}

const shownReasons = 3;

function notReadyLine(reasons = []) {
  const more = reasons.length > shownReasons ? `, and ${reasons.length - shownReasons} more` : "";
  return reasons.length > 0 && `Not ready: ${reasons.slice(0, shownReasons).join("; ")}${more}`;
}

let shownExamples = "";

function render(report) {
  const uptime = duration(Date.parse(report.time) - Date.parse(report.started));
  byId("summary").textContent = `${report.ready ? "Serving" : "Not ready"} · up ${uptime} · ${report.version}`;
  const reloadError = report.reloads.last_error;
  notify(notReadyLine(report.not_ready), reloadError && `The last reload failed, and the old configuration stays: ${reloadError}`);
  byId("queries").hidden = Boolean(report.published);
  if (report.published) {
    showZones(byId("zones"), report, report.published, published);
    return;
  }
  byId("traffic").replaceChildren(...trafficChart(report.history, report.resolver ? resolverGroups : proxyGroups));
  byId("latency").replaceChildren(...latencyChart(report.history));
  if (report.resolver) {
    byId("zones").replaceChildren(resolverCard(report.resolver, report));
    return;
  }
  showZones(byId("zones"), report, report.zones, proxied);
  // Left alone while unchanged, so that a selection in a reply survives.
  const examples = JSON.stringify(report.zones.map((zone) => [zone.examples, zone.samples.compared > 0]));
  if (examples !== shownExamples) byId("examples").replaceChildren(examplesCard(report.zones));
  shownExamples = examples;
}

async function refresh() {
  try {
    const response = await fetch("api/status", { signal: AbortSignal.timeout(5000) });
    render(await response.json());
  } catch (error) {
    notify(`viewmerge does not answer, so what is shown may be out of date. (${error.message})`);
  }
  setTimeout(refresh, refreshEvery);
}

refresh();
