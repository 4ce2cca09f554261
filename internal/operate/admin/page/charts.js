import { duration, empty, html, number, svg } from "./dom.js";

// The group "other" takes every outcome that no other names.
export const proxyGroups = [
  ["insecure referral", ["referral", "no_ds", "empty_non_terminal"]],
  ["signed", ["secure", "wildcard"]],
  ["NXDOMAIN", ["nxdomain"]],
  ["legacy", ["legacy", "fallback"]],
  ["other", []],
  ["failed", ["secure_failed", "legacy_failed", "unprovable", "conflict"]],
];

function groupOf(outcome, groups) {
  const index = groups.findIndex(([, outcomes]) => outcomes.includes(outcome));
  return index < 0 ? groups.findIndex(([, outcomes]) => outcomes.length === 0) : index;
}

function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}

function chart(title, history, series, unit, stacked) {
  let below = history.map(() => 0);
  const layers = series.map((one) => {
    const floor = below;
    const line = one.values.map((value, i) => value + floor[i]);
    if (stacked) below = line;
    return { ...one, floor, line };
  });
  const top = roundUp(Math.max(1e-3, ...layers.flatMap((layer) => layer.line)));
  const points = (values) => values.map((value, i) => `${(100 * i) / (history.length - 1)},${100 - (100 * value) / top}`);
  const shapes = layers.map(({ color, floor, line }) =>
    stacked
      ? svg("polygon", { class: `area series-${color}`, points: [...points(line), ...points(floor).reverse()].join(" ") })
      : svg("polyline", { class: `curve series-${color}`, points: points(line).join(" ") }));
  const rules = [0, 50, 100].map((y) => svg("line", { class: "rule", x1: 0, x2: 100, y1: y, y2: y }));
  const span = Date.parse(history.at(-1).time) - Date.parse(history[0].time);
  return [
    html("div", { class: "chart" },
      html("div", { class: "scale" }, [top, top / 2, 0].map((value) => html("span", {}, number(value) + unit))),
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", role: "img", "aria-label": title }, rules, shapes),
      html("div", { class: "span" }, html("span", {}, `${duration(span)} ago`), html("span", {}, "now"))),
    html("ul", { class: "legend" }, series.map(({ label, color, values }) =>
      html("li", {}, html("span", { class: `swatch series-${color}` }), `${label} ${number(values.at(-1))}${unit}`))),
  ];
}

const isQuiet = (history) => history.length < 2 || history.every((point) => Object.keys(point.outcomes).length === 0);

export function trafficChart(history, groups) {
  if (isQuiet(history)) return [empty("No queries in the last minutes. Traffic shows here within seconds.")];
  const series = groups.map(([label], color) => ({
    label,
    color,
    values: history.map((point) =>
      Object.entries(point.outcomes).reduce((sum, [outcome, rate]) => sum + (groupOf(outcome, groups) === color ? rate : 0), 0)),
  }));
  return chart("Replies a second", history, series.filter(({ values }) => values.some(Boolean)), "", true);
}

export function latencyChart(history) {
  if (isQuiet(history)) return [empty("Latency shows once queries are answered.")];
  return chart("Latency", history, [
    { label: "median", color: 0, values: history.map((point) => point.median_ms) },
    { label: "99th percentile", color: 2, values: history.map((point) => point.p99_ms) },
  ], " ms", false);
}
