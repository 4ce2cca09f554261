package archive

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"iter"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/store"
)

const (
	sizeOfSize   = 4
	checksumSize = 4
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
	errEntry   = errors.New("an entry of the journal is missing, or fails its checksum")
)

// withChecksum adds one, since bbolt has none over its values.
func withChecksum(value []byte) []byte {
	return binary.BigEndian.AppendUint32(value, crc32.Checksum(value, castagnoli))
}

func withoutChecksum(value []byte) ([]byte, error) {
	end := len(value) - checksumSize
	if end < 0 || crc32.Checksum(value[:end], castagnoli) != binary.BigEndian.Uint32(value[end:]) {
		return nil, errEntry
	}
	return value[:end], nil
}

// packed is records without compression.
type packed []byte

// difference is what one version removes and adds. Each part starts with its SOA, if it has one.
type difference struct{ removed, added packed }

// entry leads from one version to the next.
type entry struct {
	from, to              uint32
	source, secure, whole difference
}

// encodeEntry returns nil if the entry would take more than limit octets.
func encodeEntry(step *edition.Step, limit int64) []byte {
	encoded := binary.BigEndian.AppendUint32(nil, step.From.Serial())
	encoded = binary.BigEndian.AppendUint32(encoded, step.To.Serial())
	for _, records := range []iter.Seq[wire.Record]{
		step.Source.Removed(), step.Source.Added(),
		step.Removed(edition.Secure), step.Added(edition.Secure),
		step.Removed(edition.Whole), step.Added(edition.Whole),
	} {
		var soa, rest packed
		for r := range records {
			if r.Type == wire.TypeSOA {
				soa = r.Append(soa)
			} else {
				rest = r.Append(rest)
			}
			if int64(len(encoded)+len(rest)) > limit {
				return nil
			}
		}
		encoded = binary.BigEndian.AppendUint32(encoded, uint32(len(soa)+len(rest)))
		encoded = append(encoded, soa...)
		encoded = append(encoded, rest...)
	}
	return withChecksum(encoded)
}

// decodeEntry returns an entry that points into value.
func decodeEntry(value []byte) (*entry, error) {
	const serialsSize = 8
	rest, err := withoutChecksum(value)
	if err != nil || len(rest) < serialsSize {
		return nil, errEntry
	}
	e := &entry{from: binary.BigEndian.Uint32(rest), to: binary.BigEndian.Uint32(rest[4:])}
	rest = rest[serialsSize:]
	for _, part := range []*packed{&e.source.removed, &e.source.added, &e.secure.removed, &e.secure.added, &e.whole.removed, &e.whole.added} {
		if len(rest) < sizeOfSize || int64(binary.BigEndian.Uint32(rest)) > int64(len(rest)-sizeOfSize) {
			return nil, errEntry
		}
		end := sizeOfSize + int(binary.BigEndian.Uint32(rest))
		*part = rest[sizeOfSize:end]
		rest = rest[end:]
	}
	return e, nil
}

func (e *entry) of(form edition.Form) difference {
	if form == edition.Secure {
		return e.secure
	}
	return e.whole
}

func (d difference) each(remove, add func(wire.Record) error) error {
	if err := wire.EachRecord(d.removed, remove); err != nil {
		return err
	}
	return wire.EachRecord(d.added, add)
}

func (d difference) apply(editor *store.Editor) error { return d.each(editor.Remove, editor.Add) }
