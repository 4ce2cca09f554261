package views

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/views/backend"
	"viewmerge/internal/zone/mirror"
)

// File is a view that answers from a master file in memory. It loads the file again when it
// or a file that it includes changes. It keeps the old zone if the new one is faulty, has a
// lower serial, or has lost over a fifth of the delegations; a new File takes any that is not faulty.
type File struct {
	path    string
	options *mirror.Options
	copy    *sharedFile
	reading *mirror.Reading // nil once the copy follows it
	closing sync.Once
}

// sharedFile lives on from one configuration to the next, so that a reload lets no held version through.
type sharedFile struct {
	*mirror.File
	views atomic.Int32
}

// OpenFile loads a zone, which is named in presentation format. A secure view
// must be signed, and its chain may skip only insecure delegations.
func OpenFile(zoneName, path string, options Options) (*File, error) {
	apex, err := wire.ParseName(zoneName)
	if err != nil {
		return nil, err
	}
	host := backend.Host{Log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), Offline: true}
	settings := config.View{File: path, Guard: config.DefaultGuard()}
	f, err := openFile(&backend.Spec{Host: host, Zone: apex, Secure: options.Secure, Settings: settings})
	if err != nil {
		return nil, err
	}
	return f.orRefusal()
}

func openFile(spec *backend.Spec) (*File, error) {
	options, err := copyOptions(spec)
	if err != nil {
		return nil, err
	}
	f := &File{path: spec.Settings.File, options: options}
	f.reading, err = mirror.Read(spec.Zone, f.path, spec.Secure)
	if err != nil && spec.Previous != nil {
		return nil, err
	}
	previous, inherits := spec.Previous.(fileAccess)
	if inherits {
		f.copy = previous.file.copy
	} else {
		f.copy = &sharedFile{File: mirror.NewFile(options)}
	}
	f.copy.views.Add(1)
	// At a start, the version that was kept during a hold can stand in for a faulty file.
	if err != nil && f.copy.State().Zone == nil {
		return nil, errors.Join(err, f.Close())
	}
	if !inherits {
		f.activate()
	}
	if !inherits && spec.Previous != nil {
		return f.orRefusal() // a reload must not take a working view down
	}
	return f, nil
}

// orRefusal closes a view whose first version is held.
func (f *File) orRefusal() (*File, error) {
	if refusal := f.copy.FirstRefusal(); refusal != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", f.path, refusal), f.Close())
	}
	return f, nil
}

func (f *File) activate() {
	if f.reading != nil {
		f.copy.Follow(f.reading, f.options)
		f.reading = nil
	}
}

// AppendReply is Exchange into the caller's buffer. It does not block or
// allocate. A name that is not in wire format adds nothing.
func (f *File) AppendReply(dst, name []byte, qtype uint16, do bool) []byte {
	return appendReply(dst, f.copy.State().Zone, name, qtype, do)
}

// Exchange implements [View].
func (f *File) Exchange(_ context.Context, name []byte, qtype uint16, do bool) ([]byte, error) {
	if f.copy.State().Zone == nil {
		return nil, errors.New("no version of the file has passed yet")
	}
	return f.AppendReply(nil, name, qtype, do), checkName(name)
}

// Status implements [View].
func (f *File) Status() []Backend {
	state, own := f.copy.State(), Backend{Name: f.path}
	if state.Zone != nil {
		own = describeZone(f.path, state.Zone, state.SignaturesExpire)
	}
	if problem := f.copy.Problem(); problem != nil {
		own.Problem = strings.TrimPrefix(own.Problem+"; "+problem.Error(), "; ")
	}
	return []Backend{own}
}

// Close implements [View]. The file goes on answering from memory.
func (f *File) Close() error {
	f.closing.Do(func() {
		if f.copy.views.Add(-1) == 0 {
			f.copy.Close()
		}
	})
	return nil
}
