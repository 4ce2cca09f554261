package dnssec

import (
	"fmt"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

const dsFixedSize = 4 // key tag, algorithm, digest type

var digestSizes = map[byte]int{dns.SHA1: 20, dns.SHA256: 32, dns.GOST94: 32, dns.SHA384: 48}

// CheckDS finds a DS whose digest cannot be of its type. NSD serves such a
// record, but Knot and BIND refuse the zone, and resolvers may refuse the reply.
func CheckDS(data []byte) error {
	digestType, size := data[dsFixedSize-1], len(data)-dsFixedSize
	want, known := digestSizes[digestType]
	switch {
	case known && size != want:
		return fmt.Errorf("its digest has %d octets, but one of type %d has %d", size, digestType, want)
	case size == 0:
		return fmt.Errorf("it has no digest of type %d", digestType)
	}
	return nil
}

// SoundDS returns the records that pass CheckDS, or nil if none does.
func SoundDS(records []wire.Record) (sound []wire.Record) {
	for _, ds := range records {
		if CheckDS(ds.Data) == nil {
			sound = append(sound, ds)
		}
	}
	return sound
}
