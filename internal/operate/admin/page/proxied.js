// One zone of a proxy.

import { html, number } from "./dom.js";
import { badge, figureList, hitRate, mirrorBlock, signaturesLast, table } from "./parts.js";

const stages = ["legacy", "shadow", "canary", "merge", "DS"];
const tones = { ready: "good", complete: "good", "not yet": "wait", blocked: "bad" };

const total = (counts) => Object.values(counts).reduce((sum, count) => sum + count, 0);
const modeLabel = (zone) => (zone.mode === "canary" ? `canary ${zone.canary_percent}%` : zone.mode);

function stageList(zone) {
  const current = stages.indexOf(zone.mode === "merge" && zone.ds.state === "present" ? "DS" : zone.mode);
  return html("ol", { class: "stages", "aria-label": "Stage of the rollout" }, stages.map((stage, i) =>
    html("li", i === current ? { "aria-current": "step" } : { class: i < current ? "passed" : "" }, stage === zone.mode ? modeLabel(zone) : stage)));
}

function figures(zone, report) {
  return figureList([
    ["Samples compared", number(zone.samples.compared)],
    ["Clean in a row", `${number(zone.samples.clean)} / ${number(zone.samples.needed)}`],
    ["Differences", number(total(zone.differences))],
    ["Bogus replies", number(zone.samples.bogus)],
    ["Signatures last", signaturesLast(zone, report)],
    ["Parent's DS", zone.ds.state + (zone.ds.problem ? `; no answer from ${zone.ds.problem}` : "")],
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

export const proxied = {
  column: "Mode",
  cell: modeLabel,
  badge: (zone) => badge(tones[zone.verdict], zone.verdict),
  details: (zone, report) => [
    stageList(zone),
    html("div", {},
      html("p", {}, html("strong", {}, "Next step: "), zone.next_step),
      html("ul", { class: "reasons" }, zone.reasons.map((reason) => html("li", {}, reason)))),
    figures(zone, report),
    table(["View", "Back end", "Health", "Serial", "Latency"], zone.backends.map(backendRow)),
    ...(zone.mirrors ?? []).map((mirror) => mirrorBlock(`Mirror of the ${mirror.view} view`, mirror, report)),
  ],
};
