package archive

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"

	"go.etcd.io/bbolt"
	"golang.org/x/sync/errgroup"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/journal"
	"viewmerge/internal/zone/store"
)

// Load returns the latest version, which must exist.
func (z *Zone) Load(ctx context.Context) (*edition.Edition, error) {
	h, e := z.head.Load(), new(edition.Edition)
	var loading errgroup.Group
	loading.Go(func() (err error) {
		e.Source, err = z.loadView(ctx, h, sourceSuffix, func(e *entry) difference { return e.source })
		return err
	})
	loading.Go(func() (err error) {
		e.Secure, err = z.loadView(ctx, h, secureSuffix, func(e *entry) difference { return e.secure })
		return err
	})
	err := errors.Join(loading.Wait(), wire.EachRecord(h.WholeDigest, func(r wire.Record) error {
		e.WholeDigest = append(e.WholeDigest, r)
		return nil
	}))
	if err == nil && e.Serial() != h.Serial {
		err = fmt.Errorf("it leads to serial %d in place of %d", e.Serial(), h.Serial)
	}
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil:
		return nil, fmt.Errorf("state_dir: the stored zone %s is damaged: %w; start with --adopt from a secondary", z.apex, err)
	}
	z.removeOtherSnapshots()
	return e, nil
}

// loadView applies all entries as one change, which is quicker than a version for each.
func (z *Zone) loadView(ctx context.Context, h *head, suffix string, part func(*entry) difference) (*store.Zone, error) {
	snapshot, err := journal.Read(ctx, filepath.Join(z.dir, h.Snapshot+suffix), z.apex)
	if err != nil {
		return nil, err
	}
	editor := snapshot.Zone.Edit()
	for number := h.SnapshotNumber + 1; number <= h.Number; number++ {
		e, err := z.entry(number)
		if err != nil {
			return nil, err
		}
		if err := part(e).apply(editor); err != nil {
			return nil, err
		}
	}
	change, err := editor.Finish()
	if err != nil {
		return nil, err
	}
	return change.To, nil
}

// entry returns a copy, so that no transaction stays open while a client is slow.
func (z *Zone) entry(number uint64) (*entry, error) {
	var value []byte
	err := z.view(func(zone *bbolt.Bucket) error {
		value = bytes.Clone(zone.Bucket(journalBucket).Get(numberKey(number)))
		return nil
	})
	if err != nil {
		return nil, err
	}
	return decodeEntry(value)
}

// Differences passes the differences between two serials to visit, as an IXFR has them
// (RFC 1995 4). It fails if the journal is trimmed past them meanwhile.
type Differences func(visit func(wire.Record) error) error

// Since returns nil if the journal does not reach back to from. to must be a stored version after it.
func (z *Zone) Since(form edition.Form, from, to uint32) Differences {
	var first uint64
	err := z.view(func(zone *bbolt.Bucket) error {
		if number := zone.Bucket(serialsBucket).Get(serialKey(from)); number != nil {
			first = binary.BigEndian.Uint64(number)
		}
		return nil
	})
	if err != nil || first == 0 {
		return nil
	}
	return func(visit func(wire.Record) error) error {
		for number, serial := first, from; serial != to; number++ {
			e, err := z.entry(number)
			if err == nil && e.from != serial {
				err = errEntry
			}
			if err != nil {
				return JournalError{err}
			}
			if err := e.of(form).each(visit, visit); err != nil {
				return err
			}
			serial = e.to
		}
		return nil
	}
}

// JournalError is a fault in reading differences, as against one in passing them on.
type JournalError struct{ error }
