package transfer

import (
	"context"
	"errors"
	"fmt"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
)

// A changed record costs far more time and memory than one of a whole zone. So past this
// share of the zone's size, and past minChangesSize, the whole zone is the cheaper way.
const changesShare, minChangesSize = 16, 16 << 20

var errManyChanges = errors.New("there are so many changes that the whole zone is quicker")

// Since fetches what has changed since have by IXFR. The server may send the whole zone
// instead. If it has nothing newer, the result's Zone is have. After an error nothing
// has changed, and Whole may still work.
func (c *Client) Since(ctx context.Context, have *store.Zone) (result Result, err error) {
	err = c.talk(ctx, "tcp", func(ctx context.Context, s *session) error {
		result, err = s.readSince(ctx, have)
		return err
	})
	return result, err
}

// readSince tells the three forms of a reply apart (RFC 1995 4).
func (s *session) readSince(ctx context.Context, have *store.Zone) (Result, error) {
	s.patience = ixfrMessageTimeout
	soa := have.SOA()
	opening, err := s.open(wire.TypeIXFR, &soa)
	if err != nil {
		return Result{}, err
	}
	if !wire.SerialAfter(opening.Serial(), soa.Serial()) {
		return Result{Zone: have}, nil
	}
	second, err := s.next()
	if err != nil {
		return Result{}, err
	}
	if !s.isSOA(second) {
		s.patience = messageTimeout
		return s.readWhole(ctx, &opening, second)
	}
	changes := ixfr{session: s, editor: have.Edit(), serial: soa.Serial(), limit: max(minChangesSize, have.Size()/changesShare)}
	changes.add = changes.editor.AddNew
	if have.IsSigned() {
		changes.add = changes.editor.Add // NSD 4.6 adds signatures again that it has not deleted
	}
	if err := changes.read(second, opening.Serial()); err != nil {
		return Result{}, err
	}
	change, err := changes.editor.Finish()
	if err != nil {
		return Result{}, err
	}
	if s.MaxSize > 0 && change.To.Size() > s.MaxSize {
		return Result{}, s.tooLarge()
	}
	return Result{Zone: change.To, Change: change, Octets: s.octets, Foreign: s.foreign}, nil
}

// ixfr applies a series of differences. Each is the old SOA, the records to delete,
// the new SOA, and the records to add. One that does not fit comes from another history.
type ixfr struct {
	*session
	editor *store.Editor
	add    func(wire.Record) error
	serial uint32 // that the differences so far lead to
	limit  int64  // on their size
}

// read goes from the first difference's old SOA to the closing SOA.
func (x *ixfr) read(soa *wire.Record, target uint32) (err error) {
	for x.serial != target {
		if soa.Serial() != x.serial {
			return fmt.Errorf("the transfer skips from serial %d to %d", x.serial, soa.Serial())
		}
		soa, err = x.applyUpToSOA(soa, x.editor.Remove)
		if err != nil {
			return err
		}
		if !wire.SerialAfter(soa.Serial(), x.serial) || wire.SerialAfter(soa.Serial(), target) {
			return fmt.Errorf("on the way from serial %d to %d, the transfer goes to %d", x.serial, target, soa.Serial())
		}
		x.serial = soa.Serial()
		soa, err = x.applyUpToSOA(soa, x.add)
		if err != nil {
			return err
		}
	}
	if soa.Serial() != target {
		return fmt.Errorf("the transfer opens with serial %d and closes with %d", target, soa.Serial())
	}
	return x.end()
}

// applyUpToSOA applies an SOA and the records after it, and returns the next SOA.
func (x *ixfr) applyUpToSOA(r *wire.Record, apply func(wire.Record) error) (*wire.Record, error) {
	for x.octets <= x.limit {
		err := apply(*r)
		if err != nil {
			return nil, err
		}
		r, err = x.next()
		if err != nil || x.isSOA(r) {
			return r, err
		}
	}
	return nil, errManyChanges
}
