package views

import (
	"fmt"
	"os"
	"path/filepath"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/transport/primaries"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/mirror"
)

// mirrorOptions makes the state directory, if this process is to write there.
func mirrorOptions(spec *backend.Spec) (mirror.Options, error) {
	options := mirror.Options{Apex: spec.Zone, Secure: spec.Secure, ReadOnly: spec.ReadOnly, Log: spec.Log}
	if spec.StateDir == "" || spec.Offline {
		return options, nil
	}
	options.File = filepath.Join(spec.StateDir, stateFileName(spec.Zone, spec.Secure))
	if spec.ReadOnly {
		return options, nil
	}
	if err := os.MkdirAll(spec.StateDir, 0o750); err != nil {
		return options, fmt.Errorf("state_dir: %w; make the directory, and let this user write there", err)
	}
	return options, nil
}

// stateFileName is part of the state directory's format.
func stateFileName(apex wire.Name, secure bool) string {
	if secure {
		return journal.Stem(apex) + "secure.copy"
	}
	return journal.Stem(apex) + "legacy.copy"
}

func mirrorSettings(spec *backend.Spec) (mirror.Settings, error) {
	view, network := &spec.Settings, spec.Network
	if network == nil {
		network = upstream.System{}
	}
	clients, err := primaries.Open(&view.Mirror, spec.Zone, network, view.Source, "the view's tsig")
	return mirror.Settings{Primaries: clients, MaxLoss: view.MaxLoss}, err
}
