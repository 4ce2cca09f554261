// The card of a resolver: its upstreams and what it trusts.

import { html, number } from "./dom.js";
import { badge, figureList, hitRate, table } from "./parts.js";

export const resolverGroups = [
  ["insecure", ["insecure"]],
  ["secure", ["secure"]],
  ["bogus", ["bogus"]],
  ["refused or malformed", ["local"]],
  ["other", []],
  ["unresolved", ["unresolved"]],
];

const upstreamRow = (upstream) => [
  upstream.tls ? `${upstream.address} (TLS)` : upstream.address,
  upstream.healthy ? badge("good", "up") : badge("bad", "down"),
  upstream.healthy ? `${number(upstream.latency_ms)} ms` : upstream.problem,
];

const anchorRow = (anchor) => [anchor.zone, anchor.problem ? badge("bad", "does not validate") : badge("good", "trusted"), anchor.problem ?? "–"];

const insecureRow = (name) => [name.name, badge("wait", "not validated"), name.until ? `until ${name.until}` : "–"];

export function resolverCard(resolver, report) {
  return html("section", { class: "card resolver" },
    html("div", { class: "heading" }, html("h2", {}, "Resolver")),
    figureList([["Cache hits", hitRate(report.cache)], ["Queries to upstreams", number(resolver.upstream_queries)]]),
    table(["Upstream", "Health", "Last check"], resolver.upstreams.map(upstreamRow)),
    table(["Anchor", "State", "Note"], [...resolver.anchors.map(anchorRow), ...resolver.insecure.map(insecureRow)]));
}
