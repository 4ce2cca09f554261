package dnstest

import (
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
)

// Copy is a zone as a strict secondary keeps it: its records as text, TTLs included.
type Copy map[string]bool

// CopyOf takes the records of a zone or an AXFR.
func CopyOf(records []wire.Record) Copy {
	c := Copy{}
	for _, r := range records {
		c[r.String()] = true
	}
	return c
}

// After returns the copy with the differences of an IXFR applied, which come without its
// first and last SOA. Like Knot, it takes no record away that it lacks, and adds none that it has.
func (c Copy) After(differences []wire.Record) (Copy, error) {
	next, adding := maps.Clone(c), true
	for _, r := range differences {
		if r.Type == wire.TypeSOA {
			adding = !adding
		}
		line := r.String()
		if next[line] == adding {
			return nil, fmt.Errorf("adding is %v, and yet so is having %s", adding, line)
		}
		next[line] = true
		if !adding {
			delete(next, line)
		}
	}
	return next, nil
}

// Text is the copy as a master file.
func (c Copy) Text() string { return strings.Join(slices.Sorted(maps.Keys(c)), "\n") + "\n" }

// Secondary fetches "example." with miekg/dns, which shares no code with the product's server.
type Secondary struct {
	Server          netip.AddrPort
	From            netip.Addr  // optional
	KeyName, Secret string      // optional
	TLS             *tls.Config // optional
}

// AXFR returns all records of the transfer.
func (s Secondary) AXFR() ([]wire.Record, error) { return s.fetch(new(dns.Msg).SetAxfr("example.")) }

// IXFR returns all records of the transfer.
func (s Secondary) IXFR(serial uint32) ([]wire.Record, error) {
	return s.fetch(new(dns.Msg).SetIxfr("example.", serial, ".", "."))
}

func (s Secondary) fetch(query *dns.Msg) (records []wire.Record, err error) {
	dialer := net.Dialer{Timeout: Timeout}
	if s.From.IsValid() {
		dialer.LocalAddr = &net.TCPAddr{IP: s.From.AsSlice()}
	}
	conn, err := dialer.Dial("tcp", s.Server.String())
	if err != nil {
		return nil, err
	}
	if s.TLS != nil {
		conn = tls.Client(conn, s.TLS)
	}
	defer conn.Close()
	transfer := dns.Transfer{Conn: &dns.Conn{Conn: conn}, ReadTimeout: Timeout}
	if s.KeyName != "" {
		transfer.TsigSecret = map[string]string{s.KeyName: s.Secret}
		query.SetTsig(s.KeyName, dns.HmacSHA256, 300, time.Now().Unix())
	}
	messages, err := transfer.In(query, s.Server.String())
	if err != nil {
		return nil, err
	}
	for message := range messages {
		err = errors.Join(err, message.Error)
		for _, rr := range message.RR {
			records = append(records, Pack(rr))
		}
	}
	return records, err
}

// Follow brings a copy with this serial up to date by IXFR, and fails if the whole zone comes.
func (s Secondary) Follow(c Copy, serial uint32) (Copy, uint32, error) {
	records, err := s.IXFR(serial)
	switch {
	case err != nil:
		return nil, 0, err
	case len(records) == 1:
		return c, records[0].Serial(), nil
	case records[1].Type != wire.TypeSOA:
		return nil, 0, fmt.Errorf("the IXFR from serial %d has brought the whole zone", serial)
	}
	next, err := c.After(records[1 : len(records)-1])
	return next, records[0].Serial(), err
}

// Notify sends a NOTIFY for "example.", and does not care whether it arrives.
func Notify(server netip.AddrPort) {
	_, _ = Try("udp", server, new(dns.Msg).SetNotify("example."), 100*time.Millisecond)
}
