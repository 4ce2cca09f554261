package pipeline

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/transport/primaries"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/source"
	"viewmerge/internal/zone/zonefile"
)

// Settings are a zone's configuration, with the files that it names read.
type Settings struct {
	config.PublishedZone
	Input Input
}

// Input is where the source is. Only its primaries can change while a pipeline runs.
type Input struct {
	Primaries []source.Primary
	File      zonefile.Source // if there are none
	Interval  time.Duration   // between two looks; 0 for the usual
	DSFile    string          // makes delegations secure that have no DS in the source; optional
}

// NewSettings checks what package config cannot know.
func NewSettings(zone *config.PublishedZone) (*Settings, error) {
	pairs, _ := keys.Load(zone.Keys, zone.Name.Name) // other faults of the keys are problems of the running zone
	if err := signer.CheckPeriods(zone.Validity.Duration, zone.Refresh.Duration, "zone.validity", "zone.refresh"); err != nil {
		return nil, err
	}
	if zone.GivesWhole() && len(pairs) > 0 && !slices.ContainsFunc(pairs, func(p *keys.Pair) bool { return !p.OptIn() }) {
		return nil, fmt.Errorf(`the form "whole" is asked for, but %w`, ErrWholeOptIn)
	}
	clients, err := primaries.Open(&zone.Source.Mirror, zone.Name.Name, upstream.System{}, zone.Source.From, "zone.source.tsig")
	if err != nil {
		return nil, fmt.Errorf("zone.source.%w", err)
	}
	input := Input{Primaries: clients, File: zonefile.Source{Location: zone.Source.File, Origin: zone.Name.Name, Strict: true}}
	return &Settings{PublishedZone: *zone, Input: input}, nil
}

func (s *Settings) files() map[edition.Form]string {
	files := map[edition.Form]string{edition.Whole: s.Files.Whole, edition.Secure: s.Files.Secure}
	maps.DeleteFunc(files, func(_ edition.Form, path string) bool { return path == "" })
	return files
}

func (s *Settings) journalLimit() int64 { return int64(s.JournalMB) << 20 }
