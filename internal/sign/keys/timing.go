package keys

import (
	"encoding/binary"
	"fmt"
	"regexp"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/rdata"
)

// Event names one of a key's times. They mean what they do to dnssec-signzone -S.
type Event string

// The events.
const (
	Created     Event = "Created"
	Publish     Event = "Publish"
	Activate    Event = "Activate"
	Revoke      Event = "Revoke"
	Inactive    Event = "Inactive"
	Delete      Event = "Delete"
	SyncPublish Event = "SyncPublish"
	SyncDelete  Event = "SyncDelete"
)

// Times has the events that are set.
type Times map[Event]time.Time

var timingLine = regexp.MustCompile(`(?m)^;?[ \t]*(Created|Publish|Activate|Revoke|Inactive|Delete|SyncPublish|SyncDelete):[ \t]*(\S*)`)

func (p *Pair) readTiming(text string) error {
	for _, match := range timingLine.FindAllStringSubmatch(text, -1) {
		event, value := Event(match[1]), match[2]
		at, err := time.Parse(rdata.TimeLayout, value)
		if err != nil && event != Created { // only its presence counts
			return fmt.Errorf("%s time %q is not of the form YYYYMMDDHHMMSS", event, value)
		}
		p.timing[event] = at
	}
	return nil
}

func (p *Pair) has(event Event) bool {
	_, set := p.timing[event]
	return set
}

// Reached reports whether the event is set, and has come.
func (p *Pair) Reached(event Event, now time.Time) bool {
	return p.has(event) && !now.Before(p.timing[event])
}

// untimed reports whether the file is from a tool that knows no times, such as
// ldns-keygen. Such a key is in use at once, where one with only Created stands by.
func (p *Pair) untimed() bool {
	return !p.external && !p.has(Created) && !p.has(Publish) && !p.has(Activate)
}

func (p *Pair) activated(now time.Time) bool { return p.Reached(Activate, now) || p.untimed() }

// Time returns the zero time for an event that is not set.
func (p *Pair) Time(event Event) time.Time { return p.timing[event] }

// IsStandby reports whether the key can sign, and has never been in use.
func (p *Pair) IsStandby(now time.Time) bool {
	isSpent := p.Reached(Inactive, now) || p.Reached(Delete, now) || p.Revoked(now)
	return p.Private != nil && !p.Published(now) && !p.activated(now) && !isSpent
}

// Published reports whether the key belongs in the DNSKEY RRset.
func (p *Pair) Published(now time.Time) bool {
	started := p.Reached(Publish, now) || !p.has(Publish) && p.activated(now)
	return started && !p.Reached(Delete, now)
}

// Active reports whether the key signs. It may do so before it is published, as
// the first step to a new algorithm (RFC 6781 4.1.4).
func (p *Pair) Active(now time.Time) bool {
	ended := p.Reached(Inactive, now) || p.Reached(Delete, now) || p.Revoked(now)
	return p.activated(now) && !ended && !p.external
}

// Revoked reports whether the key is published as revoked (RFC 5011).
func (p *Pair) Revoked(now time.Time) bool {
	return p.Flags&dnssec.FlagRevoke != 0 || p.Reached(Revoke, now)
}

// SignsRevocation reports whether the key must sign the DNSKEY RRset to show that
// it is revoked (RFC 5011 2.1).
func (p *Pair) SignsRevocation(now time.Time) bool {
	return p.IsKSK() && p.Revoked(now) && p.Published(now) && !p.external
}

// Announced reports whether the key belongs in CDS and CDNSKEY (RFC 7344).
func (p *Pair) Announced(now time.Time) bool {
	return p.Published(now) && p.Reached(SyncPublish, now) && !p.Reached(SyncDelete, now)
}

// At returns the pair as it is published at now: with the revoke flag, and so
// another tag, once it is revoked.
func (p *Pair) At(now time.Time) *Pair {
	if !p.Revoked(now) {
		return p
	}
	record := p.Record(0)
	record.Data = append(binary.BigEndian.AppendUint16(nil, p.Flags|dnssec.FlagRevoke), p.Data[2:]...)
	revoked := *p
	revoked.Key = dnssec.ParseKey(&record)
	return &revoked
}

// NextEvent returns the first time after now at which a key changes state, or
// the zero time.
func NextEvent(pairs []*Pair, now time.Time) (next time.Time) {
	for _, p := range pairs {
		for _, at := range p.timing {
			if at.After(now) && (next.IsZero() || at.Before(next)) {
				next = at
			}
		}
	}
	return next
}
