// Package backend is the contract between the proxy and package views: what it
// takes to open a configured view, and what the proxy may do with one, whatever
// its kind. It is internal so that it can change as kinds are added.
package backend

import (
	"log/slog"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/store"
)

// Host is what the process lends to all of its views.
type Host struct {
	Network upstream.Network // nil for the system's
	Log     *slog.Logger
	// Offline is for a dry run. Views load their files, and send nothing unless asked.
	Offline bool
	// ReadOnly is for a look at a proxy's views. Mirrors start from its stored copies, and write nothing.
	ReadOnly bool
}

// Spec describes one view.
type Spec struct {
	Host
	Zone     wire.Name // nil for the servers of all other zones
	Secure   bool
	Settings config.View
	StateDir string // optional
	Previous Access // what a reload replaces, or nil
}

// Access is what the proxy needs of a view beyond what package views promises.
// It is safe for concurrent use.
type Access interface {
	// Local returns the zone in memory, or nil if Servers must be asked. It neither
	// blocks nor allocates.
	Local(now time.Time) *store.Zone
	// Servers may be nil. Without Local's zone, the view is then down.
	Servers() *upstream.Pool
	// Mirror is nil unless the view is one.
	Mirror() *mirror.Mirror
	// Copy is nil unless the view is a mirror or a file.
	Copy() *mirror.Copy
	// Activate says that the configuration has been accepted. Until then, a view
	// changes nothing that it shares with Spec.Previous.
	Activate()
	// OutlivesReload reports whether a reload that leaves the view's settings alone
	// keeps the view. Otherwise it is opened anew.
	OutlivesReload() bool
}
