package wire

import (
	"encoding/binary"
	"hash/maphash"
)

// fewRecords can be compared each with each in less time than it takes to hash them.
const fewRecords = 48

var indexSeed = maphash.MakeSeed()

// recordIndex keeps the cost of a large reply in proportion to its size.
type recordIndex struct {
	places map[uint64]int // of the records that have been written
	// For each record, the places of the one before it and the one after it in its RRset, or -1.
	before, after []int
	key           []byte
}

func newRecordIndex(records []Record) *recordIndex {
	x := &recordIndex{places: map[uint64]int{}, before: make([]int, len(records)), after: make([]int, len(records))}
	lastOfSet := map[uint64]int{}
	for i := range records {
		r := &records[i]
		x.before[i] = -1
		x.after[i] = -1
		set := x.hash(r.Owner, r.SetType(), []byte{byte(r.Section)})
		if last, found := lastOfSet[set]; found && records[last].SameSet(r) {
			x.before[i] = last
			x.after[last] = i
		}
		lastOfSet[set] = i
	}
	return x
}

func (x *recordIndex) hash(owner Name, rtype uint16, data []byte) uint64 {
	x.key = binary.BigEndian.AppendUint16(AppendLower(x.key[:0], owner), rtype)
	x.key = append(x.key, data...)
	return maphash.Bytes(indexSeed, x.key)
}

// isAmong reports whether r has been written. If not, it must be written next.
func (x *recordIndex) isAmong(written []*Record, r *Record) bool {
	data := r.Data
	if r.Type == TypeNS {
		var lower [MaxNameSize]byte
		data = AppendLower(lower[:0], data)
	}
	key := x.hash(r.Owner, r.Type, data)
	if place, found := x.places[key]; found && place < len(written) && written[place].Same(r) {
		return true
	}
	x.places[key] = len(written)
	return false
}
