package keys

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/sys/textfile"
)

// ArchiveDir is the folder of a key directory that takes the keys whose use has ended.
const ArchiveDir = "archive"

var (
	eventsInOrder = []Event{Created, Publish, Activate, SyncPublish, SyncDelete, Revoke, Inactive, Delete}
	// BIND reads no times from a file of an earlier format.
	untimedFormat = regexp.MustCompile(`(?m)^Private-key-format:[ \t]*v1\.[0-2]\b`)
)

func (t Times) lines(prefix string) string {
	var text strings.Builder
	for _, event := range eventsInOrder {
		if at, isSet := t[event]; isSet {
			fmt.Fprintf(&text, "%s%s: %s\n", prefix, event, at.UTC().Format(rdata.TimeLayout))
		}
	}
	return text.String()
}

// SetTimes replaces the times in the key's files, Created apart, and leaves p as it is. Zero times are left out.
func (p *Pair) SetTimes(times Times, now time.Time) error {
	times = maps.Clone(times)
	maps.DeleteFunc(times, func(_ Event, at time.Time) bool { return at.IsZero() })
	times[Created] = p.timing[Created]
	if times[Created].IsZero() {
		times[Created] = now // without it, a key with no other time is in use
	}
	if times.lines("") == p.timing.lines("") {
		return nil
	}
	err := rewrite(p.Path, func(untimed string) string { return times.lines("; ") + untimed })
	if err != nil {
		return err
	}
	err = rewrite(p.privatePath(), func(untimed string) string {
		return untimedFormat.ReplaceAllString(untimed, "Private-key-format: v1.3") + times.lines("")
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func rewrite(path string, edit func(untimed string) string) error {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return err
	}
	var untimed strings.Builder
	for line := range strings.Lines(text) {
		if !timingLine.MatchString(line) {
			untimed.WriteString(line)
		}
	}
	return textfile.ReplaceText(path, edit(untimed.String()))
}

// Archive moves the key's files away. The public one goes last, so that a key that is half moved is still found.
func (p *Pair) Archive(ended time.Time) error {
	if err := MoveToArchive(p.privatePath(), ended); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return MoveToArchive(p.Path, ended)
}

// MoveToArchive gives each time a folder, since a later key may have the same name.
func MoveToArchive(path string, ended time.Time) error {
	if _, err := os.Lstat(path); err != nil {
		return err
	}
	folder := filepath.Join(filepath.Dir(path), ArchiveDir, ended.UTC().Format(rdata.TimeLayout))
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return err
	}
	target := filepath.Join(folder, filepath.Base(path))
	if _, err := os.Lstat(target); err == nil {
		return fmt.Errorf("cannot archive %s, since %s is there already; move one of them away", path, target)
	}
	if err := os.Rename(path, target); err != nil {
		return err
	}
	textfile.SyncDirectory(filepath.Dir(folder))
	textfile.SyncDirectory(folder)
	return nil
}
