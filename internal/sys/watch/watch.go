// Package watch tells when files are to be read again. It has no timer or goroutine of its own.
package watch

import (
	"errors"
	"slices"
	"time"

	"viewmerge/internal/sys/textfile"
)

const (
	// Poll is how long a file that has been replaced must stand still, and so how often to look.
	Poll = 100 * time.Millisecond
	// writerPause is that for a file that is written in place. Half a zone would deny the other half.
	writerPause = time.Second

	// A reading that has failed is tried again, since no stamp shows a lack of descriptors or a faulty disk.
	firstRetry, lastRetry = time.Second, time.Minute
	// retryRest keeps the retries of a huge file to a small share of the time.
	retryRest = 10
)

// ErrChanging means that what has been read may be half a file.
var ErrChanging = errors.New("the file changed while it was read; replace it by renaming a finished file")

// Files follows those that one reading opens. It is for one goroutine. The zero value is due at once.
type Files struct {
	// Eager is for files that fail to load when they are incomplete, and so need not stand still.
	Eager bool

	last  Reading
	seen  textfile.Stamps // at the last look
	still time.Time       // when those will have stood still for long enough
	// isWritten is set from a change in place until the next reading.
	isWritten bool

	hasSucceeded bool
	retryPause   time.Duration
	retryAt      time.Time
}

// Reading collects the files that one reading depends on.
type Reading struct {
	places    []place
	stamps    textfile.Stamps
	byPath    map[string]textfile.Stamp
	isChanged bool // between two openings of one file
}

// place is a file or, with extensions, those in a directory that have one of them.
type place struct {
	path       string
	extensions []string
}

func (p place) stamps() textfile.Stamps {
	if p.extensions != nil {
		return textfile.StampsOf(p.path, p.extensions...)
	}
	return textfile.Stamps{textfile.StampOf(p.path)}
}

// Note comes before a file is opened, even if it may be missing.
func (r *Reading) Note(path string) {
	stamp := textfile.StampOf(path)
	if earlier, known := r.byPath[path]; known {
		r.isChanged = r.isChanged || !earlier.Same(stamp)
		return
	}
	if r.byPath == nil {
		r.byPath = map[string]textfile.Stamp{}
	}
	r.byPath[path] = stamp
	r.places = append(r.places, place{path: path})
	r.stamps = append(r.stamps, stamp)
}

// NoteAll is Note for each file in dir that has one of the extensions, and for any that comes.
func (r *Reading) NoteAll(dir string, extensions ...string) {
	all := place{dir, extensions}
	r.places = append(r.places, all)
	r.stamps = append(r.stamps, all.stamps()...)
}

func (r *Reading) look() (stamps textfile.Stamps) {
	for _, p := range r.places {
		stamps = append(stamps, p.stamps()...)
	}
	return stamps
}

// Await makes the first reading wait until the file at path stands still.
func (f *Files) Await(path string) { f.last = Reading{places: []place{{path: path}}} }

// Read runs read, which must note each file that it opens. After an error, what it has read must not be used.
func (f *Files) Read(now time.Time, read func(*Reading) error) error {
	started := time.Now()
	var reading Reading
	err := read(&reading)
	after := reading.look()
	if !f.Eager && (reading.isChanged || anyRewritten(reading.stamps, after)) {
		err = ErrChanging
	}
	if err == nil || !reading.stamps.Same(f.last.stamps) {
		f.retryPause = 0
	}
	f.last = reading
	f.seen = reading.stamps
	f.isWritten = false
	f.hasSucceeded = err == nil
	if err != nil {
		took := time.Since(started)
		f.retryPause = min(max(2*f.retryPause, firstRetry), lastRetry)
		f.retryAt = now.Add(max(f.retryPause, retryRest*took))
	}
	return err
}

// HasChanged reports whether a file differs from what the last reading saw.
func (f *Files) HasChanged() bool { return !f.last.look().Same(f.last.stamps) }

// IsSettling reports whether the last look has seen a change that is not due yet.
func (f *Files) IsSettling() bool { return !f.seen.Same(f.last.stamps) }

// IsDue looks at the files, and reports whether to read them now.
func (f *Files) IsDue(now time.Time) bool {
	stamps := f.last.look()
	if !stamps.Same(f.seen) {
		f.isWritten = f.isWritten || anyRewritten(f.seen, stamps)
		f.seen = stamps
		f.still = now.Add(f.settleTime())
	}
	if f.IsSettling() {
		return !now.Before(f.still)
	}
	return !f.hasSucceeded && !now.Before(f.retryAt)
}

func (f *Files) settleTime() time.Duration {
	switch {
	case f.Eager:
		return 0
	case f.isWritten:
		return writerPause
	}
	return Poll
}

func anyRewritten(before, after textfile.Stamps) bool {
	isUntouched := func(a, b textfile.Stamp) bool { return !a.Rewritten(b) }
	return len(before) == len(after) && !slices.EqualFunc(before, after, isUntouched)
}
