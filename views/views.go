// Package views provides the places that a view's replies come from: a pool of
// name servers, a zone file, or a mirror that a configuration names. Names and messages are in wire format.
package views

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"viewmerge/internal/dns/wire"
)

// View is a [*Pool], a [*File] or a mirror. It is safe for concurrent use.
type View interface {
	// Exchange asks a class IN question, and returns the whole, untruncated reply.
	Exchange(ctx context.Context, name []byte, qtype uint16, do bool) ([]byte, error)
	// Status reports on each server, the file or the copy.
	Status() []Backend
	// Close ends the view's background work.
	Close() error
}

// Options tune a view. The zero value suits a legacy view.
type Options struct {
	Secure bool         // the view must be signed
	Logger *slog.Logger // nil for silence

	// These apply only to a pool.
	Timeout             time.Duration // for one exchange with its retries; 0 means 1.5 s
	Source              netip.Addr    // the address to ask from; optional
	MaxQueriesPerSecond int           // to each server; 0 for no limit
}

// Backend is the state of one server, file or copy.
type Backend struct {
	Name    string // the address, the path, or "copy"
	Healthy bool
	Problem string // why it is not healthy, or why a new file was not loaded
	Serial  uint32
	Latency time.Duration
	Expires time.Time // of the first signature known to expire; zero if there is none

	// These are known only of a server.
	Warning    string // a flaw that the pool works round
	Unanswered uint64 // queries that it left unanswered over UDP, and answered over TCP

	LongestTTL time.Duration // of a file's or copy's records, DNSSEC's own excepted
}

var errName = errors.New("not a domain name in wire format")

func checkName(name []byte) error {
	if len(name) == 0 || len(wire.LeadingName(name)) != len(name) {
		return errName
	}
	return nil
}
