package archive

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/journal"
)

// maxEntry is well within what bbolt takes for one value.
const maxEntry = 1 << 30

var (
	headKey       = []byte("head")
	journalBucket = []byte("journal") // entries by their number
	serialsBucket = []byte("serials") // the number of the entry that starts from each serial

	errDiverged = errors.New("a write that failed has reached the disk all the same")
)

// head is where a zone stands. It changes in one transaction with the journal.
type head struct {
	Number      uint64          `json:"number"` // of the latest version
	Serial      uint32          `json:"serial"`
	Stored      time.Time       `json:"stored"`
	WholeDigest packed          `json:"whole_digest,omitempty"`
	Notes       json.RawMessage `json:"notes"`

	Snapshot       string `json:"snapshot"` // the start of its files' names
	SnapshotNumber uint64 `json:"snapshot_number"`
	JournalSize    int64  `json:"journal_size"`
	ReplaySize     int64  `json:"replay_size"` // of the entries after the snapshot
}

// Zone is one zone's part of an archive. One goroutine changes it, and any may read.
type Zone struct {
	db     *bbolt.DB
	apex   wire.Name
	bucket []byte
	dir    string // of its snapshots

	head    atomic.Pointer[head] // only stored under writing
	writing sync.Mutex
	encoded []byte // the head as it is in the database

	snapshots
}

// Zone opens a zone's part, which may be empty.
func (a *Archive) Zone(apex wire.Name) (*Zone, error) {
	stem := journal.Stem(apex)
	z := &Zone{db: a.db, apex: apex, bucket: []byte("zone " + stem), dir: filepath.Join(a.dir, stem+"snapshots")}
	h, encoded, err := z.readHead()
	if err != nil {
		return nil, unusable(a.db.Path(), err)
	}
	z.encoded = encoded
	z.head.Store(h)
	return z, nil
}

// readHead returns what the database has, which is empty for a new zone.
func (z *Zone) readHead() (h *head, encoded []byte, err error) {
	h = new(head)
	err = z.view(func(zone *bbolt.Bucket) error {
		encoded = bytes.Clone(zone.Get(headKey))
		text, err := withoutChecksum(encoded)
		if err != nil {
			return errors.New("a zone's head fails its checksum")
		}
		return json.Unmarshal(text, h)
	})
	return h, encoded, err
}

// view does nothing if the zone has never been stored.
func (z *Zone) view(read func(zone *bbolt.Bucket) error) error {
	return surviveDamage(func() error {
		return z.db.View(func(tx *bbolt.Tx) error {
			if zone := tx.Bucket(z.bucket); zone != nil {
				return read(zone)
			}
			return nil
		})
	})
}

// Summary is what is known of the latest version without loading it.
type Summary struct {
	Exists      bool
	Serial      uint32
	Stored      time.Time
	Notes       json.RawMessage // as the caller gave them
	JournalSize int64
}

// Summary never waits for the disk.
func (z *Zone) Summary() Summary {
	h := z.head.Load()
	return Summary{Exists: h.Number > 0, Serial: h.Serial, Stored: h.Stored, Notes: h.Notes, JournalSize: h.JournalSize}
}

// update runs edit and stores the head in one transaction, which is on the disk when it returns.
func (z *Zone) update(edit func(zone *bbolt.Bucket, h *head) error) error {
	z.writing.Lock()
	defer z.writing.Unlock()
	next := *z.head.Load()
	var encoded []byte
	write := func(tx *bbolt.Tx) error {
		zone, err := tx.CreateBucketIfNotExists(z.bucket)
		if err != nil {
			return err
		}
		if err := edit(zone, &next); err != nil {
			return err
		}
		text, err := json.Marshal(next)
		if err != nil {
			return err
		}
		encoded = withChecksum(text)
		return zone.Put(headKey, encoded)
	}
	if err := surviveDamage(func() error { return z.db.Update(write) }); err != nil {
		return err
	}
	z.encoded = encoded
	z.head.Store(&next)
	return nil
}

// extend is update for an edit that builds on what is there.
func (z *Zone) extend(edit func(zone *bbolt.Bucket, h *head) error) error {
	return z.update(func(zone *bbolt.Bucket, h *head) error {
		if !bytes.Equal(zone.Get(headKey), z.encoded) {
			return errDiverged
		}
		return edit(zone, h)
	})
}

func (h *head) advance(e *edition.Edition, notes json.RawMessage) {
	h.Number++
	h.Serial = e.Serial()
	h.Stored = time.Now().UTC()
	h.Notes = notes
	h.WholeDigest = nil
	for _, r := range e.WholeDigest {
		h.WholeDigest = r.Append(h.WholeDigest)
	}
}

// SaveNotes replaces the notes of the latest version.
func (z *Zone) SaveNotes(notes json.RawMessage) error {
	return z.extend(func(_ *bbolt.Bucket, h *head) error {
		h.Notes = notes
		return nil
	})
}

// Append stores the version after the latest, and drops the oldest entries past limit
// octets. A step that the journal cannot take is stored as Replace does.
func (z *Zone) Append(ctx context.Context, step *edition.Step, notes json.RawMessage, limit int64) error {
	value := encodeEntry(step, min(limit, maxEntry))
	if value == nil || z.head.Load().ReplaySize > 2*limit {
		return z.Replace(ctx, step.To, notes)
	}
	err := z.extend(func(zone *bbolt.Bucket, h *head) error {
		h.advance(step.To, notes)
		h.JournalSize += int64(len(value))
		h.ReplaySize += int64(len(value))
		entries, serials := zone.Bucket(journalBucket), zone.Bucket(serialsBucket)
		entries.FillPercent = 1 // keys only rise
		number := numberKey(h.Number)
		return errors.Join(entries.Put(number, value), serials.Put(serialKey(step.From.Serial()), number), h.trim(entries, serials, limit))
	})
	if errors.Is(err, errDiverged) {
		return z.Replace(ctx, step.To, notes)
	}
	return err
}

// trim keeps the entries that a restart needs.
func (h *head) trim(entries, serials *bbolt.Bucket, limit int64) error {
	for h.JournalSize > limit {
		number, value := entries.Cursor().First()
		if number == nil || binary.BigEndian.Uint64(number) > h.SnapshotNumber {
			break
		}
		h.JournalSize -= int64(len(value))
		if from := value[:4]; bytes.Equal(serials.Get(from), number) {
			if err := serials.Delete(from); err != nil {
				return err
			}
		}
		if err := entries.Delete(number); err != nil {
			return err
		}
	}
	return nil
}

// Replace stores a version with an empty journal, so that every secondary takes it whole.
func (z *Zone) Replace(ctx context.Context, e *edition.Edition, notes json.RawMessage) error {
	z.stopSnapshot()
	defer z.removeOtherSnapshots()
	name, err := z.writeSnapshot(ctx, e)
	if err != nil {
		return err
	}
	return z.update(func(zone *bbolt.Bucket, h *head) error {
		*h = head{Number: h.Number, Snapshot: name, SnapshotNumber: h.Number + 1}
		h.advance(e, notes)
		return errors.Join(renew(zone, journalBucket), renew(zone, serialsBucket))
	})
}

func renew(zone *bbolt.Bucket, name []byte) error {
	if err := zone.DeleteBucket(name); err != nil && !errors.Is(err, bolterrors.ErrBucketNotFound) {
		return err
	}
	_, err := zone.CreateBucket(name)
	return err
}

func numberKey(number uint64) []byte { return binary.BigEndian.AppendUint64(nil, number) }

func serialKey(serial uint32) []byte { return binary.BigEndian.AppendUint32(nil, serial) }
