// Package edition gives one signed version of a zone in its two forms: the secure view, and
// the whole zone that RFC 4956 Appendix A merges from both views. The whole form takes no
// memory, since it is read from the secure view and its source.
package edition

import (
	"bytes"
	"iter"
	"slices"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/zonemd"
)

// Form is what a secondary gets.
type Form string

// The forms.
const (
	Whole  Form = "whole"
	Secure Form = "secure"
)

// Edition is one version. It is immutable.
type Edition struct {
	Source *store.Zone
	Secure *store.Zone // split from Source, and signed
	// WholeDigest is the whole form's ZONEMD with its signatures, if Secure has one of its own.
	WholeDigest []wire.Record
}

// Serial is the serial of both forms.
func (e *Edition) Serial() uint32 { return e.Secure.Serial() }

// Records yields one form, the SOA first.
func (e *Edition) Records(form Form) iter.Seq[wire.Record] {
	if form == Secure {
		return e.Secure.Records()
	}
	return func(yield func(wire.Record) bool) {
		if !yield(e.Secure.SOA()) {
			return
		}
		for _, r := range e.WholeDigest {
			if !yield(r) {
				return
			}
		}
		for r := range e.WholeInOrder() {
			if r.Type != wire.TypeSOA && !yield(r) {
				return
			}
		}
	}
}

// WholeInOrder yields the whole form without its ZONEMD, with the owners in canonical order.
func (e *Edition) WholeInOrder() iter.Seq[wire.Record] {
	return func(yield func(wire.Record) bool) {
		next, stop := iter.Pull(e.Secure.RecordsInOrder())
		defer stop()
		signed, more := next()
		// yieldSigned goes up to and including last, or to the end if that is nil.
		yieldSigned := func(last wire.Name) bool {
			for ; more && (last == nil || signed.Owner.Compare(last) <= 0); signed, more = next() {
				if !zonemd.IsDigest(&signed, e.Secure.Apex()) && !yield(signed) {
					return false
				}
			}
			return true
		}
		var records []wire.Record
		for p := range e.Source.Walk() {
			if !yieldSigned(p.Owner) {
				return
			}
			records = e.appendUnsigned(records[:0], p)
			for _, r := range records {
				if !yield(r) {
					return
				}
			}
		}
		yieldSigned(nil)
	}
}

// appendUnsigned appends what the whole form has of a source's node, and the secure view lacks.
func (e *Edition) appendUnsigned(dst []wire.Record, p store.Placed) []wire.Record {
	if kept, _ := e.Secure.Find(p.Owner); !kept.Empty() {
		return dst
	}
	return split.AppendContent(dst, p)
}

// wholeAt returns the whole form's records at one name, but for those of NSEC3.
func (e *Edition) wholeAt(name wire.Name) []wire.Record {
	kept, _ := e.Secure.Find(name)
	records := e.appendUnsigned(slices.Collect(kept.Records()), e.Source.Place(name))
	if apex := e.Secure.Apex(); bytes.Equal(name, apex) {
		records = slices.DeleteFunc(records, func(r wire.Record) bool { return zonemd.IsDigest(&r, apex) })
		records = append(records, e.WholeDigest...)
	}
	return records
}
