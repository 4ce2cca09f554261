// One zone of a publisher.

import { duration, empty, html, number } from "./dom.js";
import { keysBlock } from "./keys.js";
import { ago, badge, figureList, mirrorBlock, signaturesLast, table } from "./parts.js";

const zoneTones = { current: "good", starting: "wait", held: "bad", impaired: "bad" };
const secondaryTones = { current: "good", behind: "wait", ahead: "bad", unknown: "wait" };

function holdNotice(hold, report) {
  return html("div", { class: "notice" },
    html("strong", {}, `A version that changes the ${hold.kind} was held ${ago(hold.since, report)}. `),
    hold.approvable ? "viewmerge approve shows the difference, and lets it through." : "It cannot work, so mend the cause.",
    html("ul", { class: "reasons" }, hold.reasons.map((reason) => html("li", {}, reason))));
}

const problemNotice = (problem) => html("p", { class: "notice" }, html("strong", {}, `Problem with the ${problem.kind}: `), problem.text);

function secondaryRow(secondary, report) {
  const state = secondary.state === "behind" && secondary.behind_seconds >= 2 ? `behind for ${duration(1000 * secondary.behind_seconds)}` : secondary.state;
  return [
    secondary.gets,
    secondary.address,
    badge(secondary.problem ? "bad" : secondaryTones[secondary.state], state),
    secondary.notified && secondary.state === "unknown" ? "–" : String(secondary.serial),
    secondary.last_transfer ? ago(secondary.last_transfer, report) : "–",
  ];
}

function secondaries(zone, report) {
  if (zone.secondaries.length === 0) return empty("No secondary is notified, and none has taken a transfer yet.");
  const troubled = zone.secondaries.filter((secondary) => secondary.problem);
  return html("div", {},
    table(["Gets", "Secondary", "State", "Serial", "Last transfer"], zone.secondaries.map((secondary) => secondaryRow(secondary, report))),
    html("ul", { class: "reasons quiet" }, troubled.map((secondary) => html("li", {}, `${secondary.address}: ${secondary.problem}`))));
}

function figures(zone, report) {
  if (!zone.time) return empty("There is no version yet, so SOA queries get SERVFAIL.");
  return figureList([
    ["Serial", String(zone.serial)],
    ["Published", ago(zone.time, report)],
    ["A change has waited", zone.lag_seconds >= 1 ? duration(1000 * zone.lag_seconds) : "no"],
    ["Delegations", number(zone.delegations)],
    ["With a DS", number(zone.secure_delegations)],
    ["Signatures last", signaturesLast(zone, report)],
    ["Audit passed", zone.audited ? ago(zone.audited, report) : "not yet"],
    ["Parent's DS", zone.ds],
  ]);
}

function secondariesCurrent(zone) {
  const notified = zone.secondaries.filter((secondary) => secondary.notified);
  const current = notified.filter((secondary) => secondary.state === "current");
  return notified.length ? `${current.length} of ${notified.length} current` : "–";
}

export const published = {
  column: "Secondaries",
  cell: secondariesCurrent,
  badge: (zone) => badge(zoneTones[zone.state], zone.state),
  details: (zone, report) => [
    ...zone.holds.map((hold) => holdNotice(hold, report)),
    ...zone.problems.map(problemNotice),
    figures(zone, report),
    secondaries(zone, report),
    keysBlock(zone, report),
    zone.source ? mirrorBlock("Mirror of the source", zone.source, report) : [],
  ].flat(),
};
