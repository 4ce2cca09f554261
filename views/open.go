package views

import (
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/store"
)

// Open opens a view of the kind that a configuration names. It takes internal
// types, and serves package proxy; other programs call [NewPool] or [OpenFile].
//
// Once the configuration has been read, this is the one place that tells the kinds
// apart. A new kind adds a case here, and its own [backend.Access].
func Open(spec *backend.Spec) (View, backend.Access, error) {
	switch settings := &spec.Settings; {
	case settings.File != "":
		file, err := openFile(spec)
		if err != nil {
			return nil, nil, err
		}
		return file, fileAccess{file: file}, nil
	case settings.IsMirror():
		mirrored, err := openMirror(spec)
		if err != nil {
			return nil, nil, err
		}
		return mirrored, mirrored, nil
	}
	pool, err := openPool(spec)
	if err != nil {
		return nil, nil, err
	}
	return pool, poolAccess{pool: pool}, nil
}

func openPool(spec *backend.Spec) (*Pool, error) {
	settings := &spec.Settings
	options := Options{
		Secure: spec.Secure, Logger: spec.Log,
		Timeout: settings.Timeout.Duration, Source: settings.Source, MaxQueriesPerSecond: settings.MaxQueriesPerSecond,
	}
	tuned := options.forPool(spec.Zone, config.AddrPorts(settings.Servers))
	tuned.Fill = settings.FillQueries
	tuned.Network = spec.Network
	tuned.Unchecked = spec.Offline
	return startPool(tuned)
}

// noMirror is the part of an Access that only a mirror needs.
type noMirror struct{}

func (noMirror) Mirror() *mirror.Mirror { return nil }

// fileAccess answers everything from memory.
type fileAccess struct {
	noMirror
	file *File
}

func (a fileAccess) Local(time.Time) *store.Zone { return a.file.copy.State().Zone }

func (a fileAccess) Copy() *mirror.Copy { return a.file.copy.Copy }

func (a fileAccess) Activate() { a.file.activate() }

func (fileAccess) Servers() *upstream.Pool { return nil }

// OutlivesReload is false, because a reload promises to read every file again.
func (fileAccess) OutlivesReload() bool { return false }

// poolAccess has no zone in memory, and asks its servers.
type poolAccess struct {
	noMirror
	pool *Pool
}

func (poolAccess) Local(time.Time) *store.Zone { return nil }

func (poolAccess) Copy() *mirror.Copy { return nil }

func (poolAccess) Activate() {}

func (a poolAccess) Servers() *upstream.Pool { return (*upstream.Pool)(a.pool) }

// OutlivesReload is true, so that the servers keep their health and their cached replies.
func (poolAccess) OutlivesReload() bool { return true }
