// The keys of a published zone: what to do, and each key's life on one axis of time.

import { duration, html, svg } from "./dom.js";
import { badge, table } from "./parts.js";

const stateTones = { active: "good", published: "wait", retiring: "wait", retired: "wait", standby: "wait", removed: "wait", unmanaged: "bad" };

// What a key is from each event on. Its bar ends with "remove", or at the edge.
const phases = { publish: ["published", 2], activate: ["signs", 1], retire: ["retired", 4] };
const width = 1000;

const timeOf = (event) => Date.parse(event.time);

// The axis has what is still to come, and half as much of the past.
function axisFor(keys, now) {
  const coming = keys.flatMap((key) => key.events).filter((event) => event.expected);
  const soon = coming.filter((event) => event.name !== "successor");
  const ahead = 1.1 * Math.max(10e3, ...(soon.length > 0 ? soon : coming).map((event) => timeOf(event) - now));
  const span = coming.length > 0 ? ahead : 30 * 86400e3;
  const from = now - span / 2;
  return { before: span / 2, after: span, place: (time) => Math.min(width, Math.max(0, (width * (time - from)) / (1.5 * span))) };
}

function bar(key, axis, now) {
  const steps = key.events.filter((event) => event.name in phases || event.name === "remove");
  const parts = [];
  let signs = false;
  steps.forEach((event, i) => {
    signs = event.name === "activate" || (signs && event.name !== "retire");
    // In an algorithm rollover, a key signs before it is published and after it is removed.
    const isOver = event.name === "remove" ? !(signs && key.role === "zsk") : steps.slice(0, i).some((earlier) => earlier.name === "remove");
    const [label, series] = phases[signs ? "activate" : event.name] ?? [];
    const start = axis.place(timeOf(event));
    const end = i + 1 < steps.length ? axis.place(timeOf(steps[i + 1])) : width;
    if (!isOver && end > start) {
      parts.push(svg("rect", { class: `area series-${series}`, x: start, width: end - start, y: 3, height: 10 }, svg("title", {}, `${label} from ${event.time}`)));
    }
  });
  const today = axis.place(now);
  return svg("svg", { class: "timeline", viewBox: `0 0 ${width} 16`, preserveAspectRatio: "none", role: "img", "aria-label": `The life of key ${key.tag}` },
    parts, svg("rect", { class: "future", x: today, width: width - today, y: 0, height: 16 }), svg("line", { class: "now", x1: today, x2: today, y1: 0, y2: 16 }));
}

function nextEvent(key, now) {
  if (!key.next) return "–";
  const left = timeOf(key.next) - now;
  return left > 0 ? `${key.next.name} in ${duration(left)}` : `${key.next.name} next`;
}

function waitLine(wait) {
  const time = wait.party === "caches" ? `${duration(1000 * wait.left_seconds)} more` : `${duration(1000 * wait.waited_seconds)} so far`;
  return html("li", {}, `Key ${wait.tag} waits for ${wait.for} (${time}).`);
}

export function keysBlock(zone, report) {
  const { keys, rollovers, waits, to_do: toDo, policy, signed_until: signedUntil } = zone.keys;
  if (keys.length === 0) return [];
  const now = Date.parse(report.time);
  const axis = axisFor(keys, now);
  const row = (key) => [
    `${key.role.toUpperCase()} ${key.tag}`, badge(stateTones[key.state], key.state), bar(key, axis, now), nextEvent(key, now), `${key.algorithm}, ${key.store}`,
  ];
  const notes = [
    policy ? "by policy" : "by the times in their files",
    ...rollovers.map((kind) => `${kind} rollover under way`),
    signedUntil && `offline KSK signed for ${duration(Math.max(0, Date.parse(signedUntil) - now))}`,
  ];
  return html("div", { class: "keys" },
    html("p", {}, html("strong", {}, "Keys "), html("span", { class: "quiet" }, notes.filter(Boolean).join(" · "))),
    toDo.map((task) => html("p", { class: "notice wait" }, html("strong", {}, "To do: "), task)),
    table(["Key", "State", `From ${duration(axis.before)} ago until in ${duration(axis.after)}`, "Next, at the earliest", "Algorithm, store"], keys.map(row)),
    html("ul", { class: "legend" }, Object.values(phases).map(([label, series]) => html("li", {}, html("span", { class: `swatch series-${series}` }), label))),
    html("ul", { class: "reasons quiet" }, waits.map(waitLine)));
}
