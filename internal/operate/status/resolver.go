package status

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Resolver is the state of viewmerge resolve.
type Resolver struct {
	Upstreams       []Upstream     `json:"upstreams"`
	Anchors         []Anchor       `json:"anchors"`
	Insecure        []InsecureName `json:"insecure"`
	UpstreamQueries uint64         `json:"upstream_queries"`
}

// Upstream is a recursive resolver, as its last health check saw it.
type Upstream struct {
	Address   string  `json:"address"`
	TLS       bool    `json:"tls"`
	Healthy   bool    `json:"healthy"`
	Problem   string  `json:"problem,omitempty"`
	LatencyMS float64 `json:"latency_ms"`
}

// Anchor is one zone's trust anchors.
type Anchor struct {
	Zone    string `json:"zone"`
	Records int    `json:"records"`
	Problem string `json:"problem,omitempty"` // why the zone's keys did not validate when they were last fetched
}

// InsecureName is a name that is not validated.
type InsecureName struct {
	Name  string    `json:"name"`
	Until time.Time `json:"until,omitzero"`
}

func (r *Resolver) isSound() bool {
	return !slices.ContainsFunc(r.Upstreams, func(u Upstream) bool { return !u.Healthy }) &&
		!slices.ContainsFunc(r.Anchors, func(a Anchor) bool { return a.Problem != "" })
}

func (r *Resolver) describe(out *strings.Builder, cache Cache) {
	var upstreams, anchors, insecure []string
	for _, u := range r.Upstreams {
		text := fmt.Sprintf("%s: up, %.1f ms", u.Address, u.LatencyMS)
		if !u.Healthy {
			text = fmt.Sprintf("%s: down: %s", u.Address, u.Problem)
		}
		upstreams = append(upstreams, text)
	}
	for _, a := range r.Anchors {
		text := a.Zone
		if a.Problem != "" {
			text += " does not validate: " + a.Problem
		}
		anchors = append(anchors, text)
	}
	for _, name := range r.Insecure {
		text := name.Name
		if !name.Until.IsZero() {
			text += " until " + name.Until.Format(time.RFC3339)
		}
		insecure = append(insecure, text)
	}
	out.WriteString("Resolver\n")
	writeRows(out, "upstreams", upstreams...)
	writeRows(out, "anchors", anchors...)
	writeRows(out, "insecure", insecure...)
	writeRows(out, "cache", fmt.Sprintf("%d hits, %d misses, %d queries to upstreams", cache.Hits, cache.Misses, r.UpstreamQueries))
}
