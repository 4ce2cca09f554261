import { latencyChart, proxyGroups, trafficChart } from "./charts.js";
import { duration, empty, html, number } from "./dom.js";
import { badge, figureList, hitRate, mirrorBlock, signaturesLast, table } from "./parts.js";
import { publishedCard } from "./published.js";
import { resolverCard, resolverGroups } from "./resolver.js";

const refreshEvery = 2000;
const stages = ["legacy", "shadow", "canary", "merge", "DS"];
const tones = { ready: "good", complete: "good", "not yet": "wait", blocked: "bad" };

const byId = (id) => document.getElementById(id);
const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);

function stageList(zone) {
  const current = stages.indexOf(zone.mode === "merge" && zone.ds.state === "present" ? "DS" : zone.mode);
  return html("ol", { class: "stages", "aria-label": "Stage of the rollout" }, stages.map((stage, i) =>
    html("li", i === current ? { "aria-current": "step" } : { class: i < current ? "passed" : "" },
      stage === "canary" && i === current ? `canary ${zone.canary_percent}%` : stage)));
}

function figures(zone, report) {
  return figureList([
    ["Samples compared", number(zone.samples.compared)],
    ["Clean in a row", `${number(zone.samples.clean)} / ${number(zone.samples.needed)}`],
    ["Differences", number(total(zone.differences))],
    ["Bogus replies", number(zone.samples.bogus)],
    ["Signatures last", signaturesLast(zone, report)],
    ["Parent's DS", zone.ds.state],
    ["Cache hits, all zones", report.cache.enabled ? hitRate(report.cache) : "off"],
  ]);
}

function backendRow(backend) {
  const [tone, state] = !backend.healthy ? ["bad", "down"]
    : backend.serial_lag ? ["wait", "behind"]
    : backend.warning ? ["wait", "drops UDP"]
    : ["good", "up"];
  return [
    backend.view,
    backend.name,
    badge(tone, state),
    backend.healthy ? String(backend.serial) : "–",
    backend.healthy && backend.latency_ms ? `${number(backend.latency_ms)} ms` : "–",
  ];
}

function zoneCard(zone, report) {
  return html("section", { class: "card zone" },
    html("div", { class: "heading" }, html("h2", {}, zone.name), badge(tones[zone.verdict], zone.verdict)),
    stageList(zone),
    html("div", {},
      html("p", {}, html("strong", {}, "Next step: "), zone.next_step),
      html("ul", { class: "reasons" }, zone.reasons.map((reason) => html("li", {}, reason)))),
    figures(zone, report),
    table(["View", "Back end", "Health", "Serial", "Latency"], zone.backends.map(backendRow)),
    (zone.mirrors ?? []).map((mirror) => mirrorBlock(`Mirror of the ${mirror.view} view`, mirror, report)));
}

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

function notify(text) {
  byId("notice").textContent = text;
  byId("notice").hidden = !text;
}

let shownExamples = "";

function render(report) {
  const uptime = duration(Date.parse(report.time) - Date.parse(report.started));
  byId("summary").textContent = `${report.ready ? "Serving" : "Not ready"} · up ${uptime} · ${report.version}`;
  notify(report.reloads.last_error ? `The last reload failed, and the old configuration stays: ${report.reloads.last_error}` : "");
  byId("queries").hidden = Boolean(report.published);
  if (report.published) {
    byId("zones").replaceChildren(...report.published.map((zone) => publishedCard(zone, report)));
    return;
  }
  byId("traffic").replaceChildren(...trafficChart(report.history, report.resolver ? resolverGroups : proxyGroups));
  byId("latency").replaceChildren(...latencyChart(report.history));
  if (report.resolver) {
    byId("zones").replaceChildren(resolverCard(report.resolver, report));
    return;
  }
  byId("zones").replaceChildren(...report.zones.map((zone) => zoneCard(zone, report)));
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
