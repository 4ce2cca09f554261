// Package serve groups the parts of a server: its configuration, pools, cache and
// limits, the rollout, and the admin listener. Package proxy puts them together.
// None of them can reach a private DNSSEC key.
//
// Package views is built on backend, config and upstream, so those cannot import it.
//
// May import: dns, sys, zone, merge, views.
package serve
