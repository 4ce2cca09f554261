// Package backend is the contract between the proxy and package views: what it
// takes to open a configured view, and what the proxy may do with one, whatever
// its kind. It is internal so that it can change as kinds are added.
package backend

import (
	"log/slog"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/upstream"
)

// Host is what the process lends to all of its views.
type Host struct {
	Network upstream.Network // nil for the system's
	Log     *slog.Logger
	// Offline is for a dry run. Views load their files, and send nothing unless asked.
	Offline bool
}

// Spec describes one view.
type Spec struct {
	Host
	Zone     wire.Name // nil for the servers of all other zones
	Secure   bool
	Settings config.View
}

// Access is what the proxy needs of a view beyond what package views promises.
// It is safe for concurrent use.
type Access interface {
	// AppendLocal appends the reply from the zone in memory, and neither blocks nor
	// allocates. It reports false if the view has no such zone, and Servers must be asked.
	AppendLocal(dst []byte, name wire.Name, qtype uint16, do bool) (reply []byte, ok bool)
	// Servers is nil only if AppendLocal never reports false.
	Servers() *upstream.Pool
	// NameAt returns a name that owns records, by its place in canonical order, or nil
	// if the view cannot list its names. Past the last name the count starts again.
	NameAt(place uint64) wire.Name
	// OutlivesReload reports whether a reload that leaves the view's settings alone
	// keeps the view. Otherwise it is opened anew.
	OutlivesReload() bool
}
