package watch_test

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"viewmerge/internal/sys/watch"
	"viewmerge/test/dnstest"
)

type follower struct {
	watch.Files
	path    string
	now     time.Time
	failure error
}

func newFollower(t *testing.T) *follower {
	f := &follower{path: dnstest.File(t, "first"), now: time.Unix(0, 0)}
	f.readingsWithin(watch.Poll)
	return f
}

// readingsWithin looks as a caller would, and lists how long it took to each reading.
func (f *follower) readingsWithin(limit time.Duration) (times []time.Duration) {
	for waited := time.Duration(0); waited < limit; waited += watch.Poll {
		if f.IsDue(f.now) {
			times = append(times, waited)
			_ = f.Read(f.now, func(r *watch.Reading) error { // it is f.failure
				r.Note(f.path)
				return f.failure
			})
		}
		f.now = f.now.Add(watch.Poll)
	}
	return times
}

func TestWhenAChangeIsRead(t *testing.T) {
	for name, c := range map[string]struct {
		change func(path string)
		want   []time.Duration
	}{
		"none":     {func(string) {}, nil},
		"renamed":  {func(path string) { dnstest.Check(t, os.Rename(dnstest.Write(t, path+".new", "other"), path)) }, []time.Duration{watch.Poll}},
		"in place": {func(path string) { dnstest.Check(t, os.WriteFile(path, []byte("a longer one"), 0o600)) }, []time.Duration{time.Second}},
		"its mode": {func(path string) { dnstest.Check(t, os.Chmod(path, 0o400)) }, []time.Duration{watch.Poll}},
		"removed":  {func(path string) { dnstest.Check(t, os.Remove(path)) }, []time.Duration{watch.Poll}},
	} {
		f := newFollower(t)
		c.change(f.path)
		if got := f.readingsWithin(time.Minute); !slices.Equal(got, c.want) {
			t.Errorf("%s: got readings after %v, want %v", name, got, c.want)
		}
	}
}

func TestAFailureIsTriedAgainLessAndLessOften(t *testing.T) {
	f := newFollower(t)
	f.failure = errors.New("too many open files")
	dnstest.Check(t, os.Chmod(f.path, 0o400))
	if got := f.readingsWithin(10 * time.Minute); len(got) < 10 || len(got) > 15 {
		t.Errorf("got readings after %v, want pauses that double up to a minute", got)
	}
	f.failure = nil
	if got := f.readingsWithin(10 * time.Minute); len(got) != 1 {
		t.Errorf("got readings after %v, want one", got)
	}
}

func TestAFileThatIsWrittenWhileItIsReadIsNotBelieved(t *testing.T) {
	f := newFollower(t)
	err := f.Read(f.now, func(r *watch.Reading) error {
		r.Note(f.path)
		return os.WriteFile(f.path, []byte("first, and more"), 0o600)
	})
	if !errors.Is(err, watch.ErrChanging) {
		t.Errorf("got %v, want ErrChanging", err)
	}
}

func TestOnlyFilesWithTheExtensionsCountInADirectory(t *testing.T) {
	dir, files := t.TempDir(), watch.Files{Eager: true}
	dnstest.Check(t, files.Read(time.Now(), func(r *watch.Reading) error {
		r.NoteAll(dir, ".key")
		return nil
	}))
	for _, name := range []string{"a.json", "a.key"} {
		dnstest.Write(t, filepath.Join(dir, name), "")
		if got, want := files.IsDue(time.Now()), name == "a.key"; got != want {
			t.Errorf("after %s: got due %t, want %t", name, got, want)
		}
	}
}
