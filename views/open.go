package views

import (
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/backend"
	"viewmerge/internal/serve/config"
	"viewmerge/internal/serve/upstream"
)

// Open opens a view of the kind that a configuration names. It takes internal
// types, and serves package proxy; other programs call [NewPool] or [OpenFile].
//
// Once the configuration has been read, this is the one place that tells the kinds
// apart. A new kind adds a case here, and its own [backend.Access].
func Open(spec *backend.Spec) (View, backend.Access, error) {
	settings := &spec.Settings
	options := Options{
		Secure: spec.Secure, Logger: spec.Log,
		Timeout: settings.Timeout.Duration, Source: settings.Source, MaxQueriesPerSecond: settings.MaxQueriesPerSecond,
	}
	if settings.File != "" {
		file, err := OpenFile(spec.Zone.String(), settings.File, options)
		if err != nil {
			return nil, nil, err
		}
		return file, fileAccess{file}, nil
	}
	tuned := options.forPool(spec.Zone, config.AddrPorts(settings.Servers))
	tuned.Fill = settings.FillQueries
	tuned.Network = spec.Network
	tuned.Unchecked = spec.Offline
	pool, err := startPool(tuned)
	if err != nil {
		return nil, nil, err
	}
	return pool, poolAccess{pool}, nil
}

// fileAccess answers everything from memory.
type fileAccess struct{ file *File }

func (a fileAccess) AppendLocal(dst []byte, name wire.Name, qtype uint16, do bool) ([]byte, bool) {
	return a.file.AppendReply(dst, name, qtype, do), true
}

func (fileAccess) Servers() *upstream.Pool { return nil }

func (a fileAccess) NameAt(place uint64) wire.Name {
	return a.file.loaded.Load().zone.NameAt(place)
}

// OutlivesReload is false, because a reload promises to read every file again.
func (fileAccess) OutlivesReload() bool { return false }

// poolAccess has no zone in memory, and asks its servers.
type poolAccess struct{ pool *Pool }

func (poolAccess) AppendLocal(dst []byte, _ wire.Name, _ uint16, _ bool) ([]byte, bool) {
	return dst, false
}

func (a poolAccess) Servers() *upstream.Pool { return (*upstream.Pool)(a.pool) }

func (poolAccess) NameAt(uint64) wire.Name { return nil }

// OutlivesReload is true, so that the servers keep their health and their cached replies.
func (poolAccess) OutlivesReload() bool { return true }
