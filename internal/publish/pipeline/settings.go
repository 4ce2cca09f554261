package pipeline

import (
	"fmt"
	"maps"
	"slices"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/transport/primaries"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/mirror"
)

// Settings are a zone's configuration, with the files that it names read.
type Settings struct {
	config.PublishedZone
	primaries []mirror.Primary
}

// NewSettings checks what package config cannot know.
func NewSettings(zone *config.PublishedZone) (*Settings, error) {
	pairs, _ := keys.Load(zone.Keys, zone.Name.Name) // other faults of the keys are problems of the running zone
	if err := signer.CheckPeriods(zone.Validity.Duration, zone.Refresh.Duration, "zone.validity", "zone.refresh"); err != nil {
		return nil, err
	}
	if zone.GivesWhole() && len(pairs) > 0 && !slices.ContainsFunc(pairs, func(p *keys.Pair) bool { return !p.OptIn() }) {
		return nil, fmt.Errorf(`the form "whole" is asked for, but %w`, signer.ErrWholeOptIn)
	}
	clients, err := primaries.Open(&zone.Source.Mirror, zone.Name.Name, upstream.System{}, zone.Source.From, "zone.source.tsig")
	if err != nil {
		return nil, fmt.Errorf("zone.source.%w", err)
	}
	return &Settings{PublishedZone: *zone, primaries: clients}, nil
}

// mirrorSettings let every version through, since the gate here judges them.
func (s *Settings) mirrorSettings() mirror.Settings {
	return mirror.Settings{Primaries: s.primaries, MaxLoss: 100}
}

func (s *Settings) primaryAddresses() (addresses []string) {
	for _, primary := range s.primaries {
		addresses = append(addresses, primary.Address.String())
	}
	return addresses
}

func (s *Settings) files() map[edition.Form]string {
	files := map[edition.Form]string{edition.Whole: s.Files.Whole, edition.Secure: s.Files.Secure}
	maps.DeleteFunc(files, func(_ edition.Form, path string) bool { return path == "" })
	return files
}

func (s *Settings) journalLimit() int64 { return int64(s.JournalMB) << 20 }
