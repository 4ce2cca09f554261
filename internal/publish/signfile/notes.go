package signfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
)

const notesVersion = 1

// notesFile stands beside the output. docs/formats.md describes it.
type notesFile struct {
	Version int             `json:"version"`
	Zone    string          `json:"zone"`
	Notes   json.RawMessage `json:"notes"`
}

func notesPath(out string) string { return textfile.Beside(out, "notes") }

// readNotes returns nil if there are none for the zone.
func readNotes(out string, apex wire.Name) (json.RawMessage, error) {
	text, err := textfile.ReadFile(notesPath(out))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	var file notesFile
	switch err := json.Unmarshal([]byte(text), &file); {
	case err != nil:
		return nil, fmt.Errorf("it is damaged: %w", err)
	case file.Version != notesVersion:
		return nil, fmt.Errorf("it has format version %d, and this release reads version %d", file.Version, notesVersion)
	case file.Zone != apex.String():
		return nil, nil
	}
	return file.Notes, nil
}

func writeNotes(out string, apex wire.Name, notes json.RawMessage) error {
	text, err := json.Marshal(notesFile{Version: notesVersion, Zone: apex.String(), Notes: notes})
	if err != nil {
		return err
	}
	return textfile.ReplaceText(notesPath(out), string(text)+"\n")
}
