package views

import (
	"fmt"
	"os"
	"path/filepath"

	"viewmerge/internal/transport/primaries"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/mirror"
	"viewmerge/internal/zone/source"
)

// copyOptions makes the state directory, if this process is to write there.
func copyOptions(spec *backend.Spec) (*mirror.Options, error) {
	options := &mirror.Options{Apex: spec.Zone, Secure: spec.Secure, Limits: spec.Settings.Limits(), ReadOnly: spec.ReadOnly, Log: spec.Log}
	if spec.Previous != nil && spec.Previous.Copy() != nil {
		options.Predecessor = spec.Previous.Copy().Baseline()
	}
	if spec.StateDir == "" || spec.Offline {
		return options, nil
	}
	options.Stored = filepath.Join(spec.StateDir, stateFileName(spec))
	if spec.ReadOnly {
		return options, nil
	}
	// A file needs the directory only during a hold, and the log then says what is wrong.
	if err := os.MkdirAll(spec.StateDir, 0o750); err != nil && spec.Settings.IsMirror() {
		return options, fmt.Errorf("state_dir: %w; make the directory, and let this user write there", err)
	}
	return options, nil
}

// stateFileName is part of the state directory's format.
func stateFileName(spec *backend.Spec) string {
	view, kind := "legacy", "copy"
	if spec.Secure {
		view = "secure"
	}
	if !spec.Settings.IsMirror() {
		kind = "last-good"
	}
	return journal.Stem(spec.Zone) + view + "." + kind
}

func mirrorSettings(spec *backend.Spec) (source.Settings, error) {
	view, network := &spec.Settings, spec.Network
	if network == nil {
		network = upstream.System{}
	}
	clients, err := primaries.Open(&view.Mirror, spec.Zone, network, view.Source, "the view's tsig")
	return source.Settings{Primaries: clients}, err
}
