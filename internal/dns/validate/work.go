package validate

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"sync"

	"viewmerge/internal/dns/denial"
	"viewmerge/internal/dns/wire"
)

const (
	// MaxIterations is the most that a resolver hashes with. A zone that asks for
	// more has only insecure denials (RFC 9276 3.2).
	MaxIterations = 150
	// MaxKeys bounds a DNSKEY or DS RRset that a resolver takes.
	MaxKeys = 64
	// maxRemembered bounds the signatures that are not checked a second time.
	maxRemembered = 4096
)

var (
	errSpent      = errors.New("validation takes too much work")
	errIterations = fmt.Errorf("the zone's NSEC3 records have over %d iterations (RFC 9276)", MaxIterations)
)

// Work is what a resolver may still spend on one query, in all the zones that it
// meets (CVE-2023-50387, CVE-2023-50868). Only one goroutine may use it.
type Work struct {
	Signatures int     // public-key operations
	Hashes     int     // rounds of SHA-1
	Memory     *Memory // shared between queries
}

// chargeHashes pays for the most that a proof for name can take: a hash for each
// name from apex down, and for a wildcard. A nil Work has no limit.
func (w *Work) chargeHashes(params *denial.Params, name, apex wire.Name) error {
	if w == nil {
		return nil
	}
	const apexAndWildcard = 2
	names := name.Labels() - apex.Labels() + apexAndWildcard
	w.Hashes -= names * (int(params.Iterations) + 1)
	if w.Hashes < 0 {
		return errSpent
	}
	return nil
}

// refusesToHash reports whether r is an NSEC3 with too many iterations.
func (w *Work) refusesToHash(r *wire.Record) bool {
	if w == nil || r.Type != wire.TypeNSEC3 {
		return false
	}
	params, _, _ := denial.ParseParams(r.Data)
	return params.Iterations > MaxIterations
}

// Memory holds the signatures that have verified, by a hash of what they sign and
// of the keys. The zero value is ready, and it is safe for concurrent use.
type Memory struct {
	mu         sync.Mutex
	signatures map[[sha256.Size]byte]wire.Signature
}

func (m *Memory) get(id [sha256.Size]byte) (wire.Signature, bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	sig, ok := m.signatures[id]
	return sig, ok
}

func (m *Memory) put(id [sha256.Size]byte, sig wire.Signature) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.signatures == nil || len(m.signatures) >= maxRemembered {
		m.signatures = map[[sha256.Size]byte]wire.Signature{}
	}
	sig.Signer, sig.Value = nil, nil // they point into a reply
	m.signatures[id] = sig
}

// digest identifies records, whatever their TTLs.
func digest(prefix []byte, sets ...[]wire.Record) [sha256.Size]byte {
	hash := sha256.New()
	hash.Write(prefix)
	var packed []byte
	for _, set := range sets {
		for _, r := range set {
			r.TTL = 0
			packed = r.Append(packed[:0])
			hash.Write(packed)
		}
	}
	return [sha256.Size]byte(hash.Sum(nil))
}
