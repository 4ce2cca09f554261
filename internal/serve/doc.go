// Package serve groups what only the proxy needs: its cache, routes, relay and rate limit,
// and the rollout. Package proxy puts them together. None of them can reach a private
// DNSSEC key.
//
// May import: dns, sys, zone, operate, transport, merge, views.
package serve
