package zonefile_test

import (
	"bytes"
	"cmp"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

// message is one of a scripted transfer.
type message struct {
	records  []wire.Record // their data goes out as it is
	unsigned bool
	rcode    byte
	skew     time.Duration
	tamper   bool // the TTL of its last record is changed once it has been signed
}

// primary sends the script to each client. It has miekg/dns verify the query, and signs
// by RFC 8945 5.3.1, worked out apart from the product.
func primary(t *testing.T, script []message) zonefile.Source {
	t.Helper()
	listener := dnstest.Must(net.Listen("tcp", "127.0.0.1:0"))
	var serving sync.WaitGroup
	serving.Go(func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			play(t, conn, script)
		}
	})
	t.Cleanup(func() {
		dnstest.Check(t, listener.Close())
		serving.Wait()
	})
	key := dnstest.Must(zonefile.ReadTSIGKey(dnstest.File(t, "key:"+secret), ""))
	return zonefile.Source{Location: "axfr://" + listener.Addr().String() + "/Example", TSIG: key}
}

func play(t *testing.T, conn net.Conn, script []message) {
	defer conn.Close()
	request := dnstest.Must(wire.ReadFrame(conn, nil))
	var query dns.Msg
	dnstest.Must(0, query.Unpack(request))
	var covered []byte
	if signature := query.IsTsig(); signature != nil {
		if err := dns.TsigVerify(request, secret, "", false); err != nil {
			t.Error(err)
		}
		covered = wire.AppendFrame(nil, dnstest.Must(hex.DecodeString(signature.MAC)))
	}
	for i, m := range script {
		packet := binary.BigEndian.AppendUint16(nil, query.Id)
		packet = append(packet, 0x84, m.rcode, 0, 1, 0, byte(len(m.records)), 0, 0, 0, 0)
		packet = append(packet, "\x07example\x00\x00\xfc\x00\x01"...)
		for _, r := range m.records {
			packet = r.Append(packet)
		}
		lastOctetOfTTL := len(packet) - 3
		if m.tamper {
			lastOctetOfTTL -= len(m.records[len(m.records)-1].Data)
		}
		covered = append(covered, packet...)
		if query.IsTsig() != nil && !m.unsigned {
			packet, covered = signed(packet, covered, i == 0, time.Now().Add(m.skew))
		}
		if m.tamper {
			packet[lastOctetOfTTL]++
		}
		if _, err := conn.Write(wire.AppendFrame(nil, packet)); err != nil {
			return // the client has seen enough
		}
	}
}

// signed adds a TSIG over all that is covered, and returns what the next one starts with.
func signed(packet, covered []byte, first bool, now time.Time) (_, next []byte) {
	name, classAndTTL := []byte("\x03key\x00"), []byte{0, 255, 0, 0, 0, 0}
	algorithm, noError := []byte("\x0bhmac-sha256\x00"), make([]byte, 4)
	timers := binary.BigEndian.AppendUint64(nil, uint64(now.Unix())<<16|300)
	variables := timers
	if first {
		variables = slices.Concat(name, classAndTTL, algorithm, timers, noError)
	}
	digest := hmac.New(sha256.New, dnstest.Must(base64.StdEncoding.DecodeString(secret)))
	digest.Write(slices.Concat(covered, variables))
	mac := wire.AppendFrame(nil, digest.Sum(nil))
	data := slices.Concat(algorithm, timers, mac, packet[:2], noError)
	packet = slices.Concat(packet, name, []byte{0, 250}, classAndTTL, wire.AppendFrame(nil, data))
	packet[11]++
	return packet, mac
}

func records(text string) []wire.Record { return dnstest.Must(zonefile.ReadText(text, false)) }

// withUnsigned gives a transfer that has runs of unsigned messages between signed ones.
func withUnsigned(runs ...int) []message {
	script := []message{{records: records(clean)}}
	for _, run := range runs {
		for range run {
			script = append(script, message{records: records(fmt.Sprintf("n%d NS ns", len(script))), unsigned: true})
		}
		script = append(script, message{records: records(rest)})
	}
	return append(script, message{records: records(soa)})
}

func TestTransfer(t *testing.T) {
	source := primary(t, withUnsigned(0))
	for _, key := range []*zonefile.TSIGKey{source.TSIG, nil} {
		source.TSIG = key
		if !dnstest.Must(source.Load(t.Context())).Equal(dnstest.Zone(t, clean)) || dnstest.Must(dnstest.Must(source.Client()).QuerySerial(t.Context())) != 1 {
			t.Error("another zone or serial")
		}
	}
}

func TestUpTo99MessagesInARowMayBeUnsigned(t *testing.T) {
	if z := dnstest.Must(primary(t, withUnsigned(99, 1, 99)).Load(t.Context())); z.Len() != 3+199 {
		t.Errorf("%d names", z.Len())
	}
}

func TestATransferDoesNotInterpretData(t *testing.T) {
	const pointer = "\xc0\x0c" // to example. in the question
	for rtype, c := range map[uint16]struct{ sent, want string }{
		dns.TypeMX:       {"\x00\x01\x01a" + pointer, "\x00\x01\x01a\x07example\x00"},
		dns.TypeSRV:      {"\x00\x01\x00\x02\x00\x03" + pointer, "\x00\x01\x00\x02\x00\x03\x07example\x00"},
		dns.TypeCAA:      {sent: "\x00\x05issuea\\b"},
		dns.TypeAMTRELAY: {sent: "\x0a\x81\xc0\x00\x02\x01"},
		dns.TypeHTTPS:    {sent: "\x00\x01\x01B\x00\x00\x09\x00\x00\x00\x03\x00\x01x"},
		dns.TypeLP:       {sent: "\x00\x01" + pointer},
		dns.TypeTLSA:     {sent: "\x03\x01\x01"},
		dns.TypeTXT:      {sent: "\x09short"},
		4711:             {sent: pointer + "ABC"},
	} {
		odd := wire.Record{Owner: dnstest.Name("a.example."), Type: rtype, TTL: 60, Data: []byte(c.sent)}
		source := primary(t, []message{{records: append(records(clean), odd)}, {records: records(soa)}})
		source.Strict = true
		z := dnstest.Must(source.Load(t.Context()))
		got, _ := dnstest.Zone(t, dnstest.Text(z)).Set(odd.Owner, rtype)
		if want := []byte(cmp.Or(c.want, c.sent)); len(got) != 1 || !bytes.Equal(got[0].Data, want) {
			t.Errorf("%s: got %v, want %x", wire.TypeName(rtype), got, want)
		}
	}
}

func TestAFaultyTransferGivesNoZone(t *testing.T) {
	opening, closing := message{records: records(clean)}, message{records: records(soa)}
	for want, script := range map[string][]message{
		"cut short":                      {opening},
		"more than 99 messages in a row": withUnsigned(100),
		"the reply is not signed":        {{records: records(clean), unsigned: true}, closing},
		"last message of the transfer":   {opening, {records: records(soa), unsigned: true}},
		"TSIG does not verify":           {opening, {records: records(rest), unsigned: true, tamper: true}, closing},
		"changed on the way":             {{records: records(clean), tamper: true}, closing},
		"seconds off ours":               {opening, {records: records(soa), skew: time.Hour}},
		"does not start with the SOA":    {{records: records(rest)}, closing},
		"opens with serial 1 and closes": {opening, {records: records("@ SOA a b 2 2 3 4 5")}},
		"after the closing SOA":          {opening, {records: records(soa + rest)}},
		"have no record":                 slices.Concat([]message{opening}, make([]message, 101), []message{closing}),
		"SERVFAIL":                       {opening, {rcode: dns.RcodeServerFailure}},

		"REFUSED: the query was refused; check that its transfer rules allow this address with the TSIG key key.": {{rcode: dns.RcodeRefused}},
		"NOTAUTH: it is not authoritative for example.":                                                           {{rcode: dns.RcodeNotAuth, unsigned: true}},
	} {
		source := primary(t, script)
		_, err := source.Load(t.Context())
		dnstest.WantError(t, err, source.Location, want)
	}
}

func TestARefusalListsTheOtherKeysOfTheFile(t *testing.T) {
	source := primary(t, []message{{rcode: dns.RcodeRefused}})
	source.TSIG = dnstest.Must(zonefile.ReadTSIGKey(dnstest.File(t, "key:"+secret+"\nother:AAAA"), ""))
	_, err := source.Load(t.Context())
	dnstest.WantError(t, err, "REFUSED", `the keys "key", "other"`, "--tsig-name")
}
