package transfer_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/store"
	"viewmerge/internal/zone/transfer"
	"viewmerge/test/dnstest"
)

// scripted returns a client whose server reads the query, runs reply, and hangs up.
func scripted(reply func(id uint16, conn net.Conn)) *transfer.Client {
	dial := func(context.Context, string) (net.Conn, error) {
		near, far := net.Pipe()
		go func() {
			defer far.Close()
			if query, err := wire.ReadFrame(far, nil); err == nil {
				reply(binary.BigEndian.Uint16(query), far)
			}
		}()
		return near, nil
	}
	return &transfer.Client{Apex: dnstest.Name("example."), Dial: dial, Timeout: time.Hour}
}

func send(conn net.Conn, id uint16, records []wire.Record, perMessage int) (sent bool) {
	for _, message := range dnstest.TransferMessages(id, records, perMessage) {
		if _, err := conn.Write(wire.AppendFrame(nil, message)); err != nil {
			return false
		}
	}
	return true
}

func sending(records []wire.Record, perMessage int) *transfer.Client {
	return scripted(func(id uint16, conn net.Conn) { send(conn, id, records, perMessage) })
}

// versions cross the point where serials wrap around.
func versions(t testing.TB) []*store.Zone {
	return []*store.Zone{
		dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry+"gone NS ns.example.net.\n", "4294967294")),
		dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry+"brief CNAME ns\n", "4294967295")),
		dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry+"brief NS ns.brief\nns.brief A 192.0.2.9\n", "3")),
	}
}

func TestEachFormOfAnIXFRsReply(t *testing.T) {
	v := versions(t)
	for form, c := range map[string]struct {
		records     []wire.Record
		want        *store.Zone
		incremental bool
	}{
		"differences":    {dnstest.IXFR(v...), v[2], true},
		"condensed":      {dnstest.IXFR(v[0], v[2]), v[2], true},
		"the whole zone": {dnstest.AXFR(v[2]), v[2], false},
		"nothing new":    {dnstest.IXFR(v[0]), v[0], false},
	} {
		for _, perMessage := range []int{1, 2, 100} {
			got, err := sending(c.records, perMessage).Since(t.Context(), v[0])
			if err != nil || !got.Zone.Equal(c.want) || (got.Change != nil) != c.incremental {
				t.Errorf("%s, %d to a message: %v, %+v", form, perMessage, err, got)
			}
		}
	}
}

func TestAFaultyIXFRChangesNothing(t *testing.T) {
	v := versions(t)
	good := dnstest.IXFR(v...)
	last := len(good) - 1
	soa := v[2].SOA()
	otherData := dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry+"never TXT here\n", "4294967294"))
	cases := map[string][]wire.Record{
		"skips from serial 4294967294 to 4294967295": dnstest.IXFR(v[1:]...),
		"skips from serial 4294967295 to 3":          slices.Concat(good[:1], dnstest.IXFR(v[:2]...)[1:5], good[last:]),
		"deleted that is not there":                  dnstest.IXFR(otherData, v[2]),
		"the transfer goes to 4294967294":            slices.Concat(good[:1], dnstest.IXFR(v[0], v[0])[1:]),
		"opens with serial 3 and closes with 4":      append(slices.Clone(good[:last]), soa.WithSerial(4)),
		"records after the closing SOA":              append(slices.Clone(good), good[2]),
		"does not start with the SOA":                good[2:],
	}
	before := dnstest.Text(v[0])
	for want, records := range cases {
		_, err := sending(records, 100).Since(t.Context(), v[0])
		dnstest.WantError(t, err, want)
	}
	for size := range len(good) {
		_, err := sending(good[:size], 3).Since(t.Context(), v[0])
		dnstest.WantError(t, err, "cut short")
	}
	if dnstest.Text(v[0]) != before {
		t.Error("the zone has changed")
	}
}

func TestATransferHasLimits(t *testing.T) {
	v := versions(t)
	endless := func(start []wire.Record, pause time.Duration) *transfer.Client {
		return scripted(func(id uint16, conn net.Conn) {
			filler := wire.Record{Type: wire.TypeTXT, Data: bytes.Repeat([]byte("\x01a"), 5000)}
			for n, going := 0, send(conn, id, start, 100); going; n++ {
				time.Sleep(pause)
				filler.Owner = dnstest.Name(fmt.Sprintf("n%d.example.", n))
				going = send(conn, id, []wire.Record{filler}, 1)
			}
		})
	}
	adding := dnstest.IXFR(v[:2]...)[:4]
	synctest.Test(t, func(t *testing.T) {
		large := endless(adding[:1], 0)
		large.MaxSize = 2 << 20
		_, err := large.Whole(t.Context())
		dnstest.WantError(t, err, "larger than its limit of 2 MB")

		_, err = endless(adding, 0).Since(t.Context(), v[0])
		dnstest.WantError(t, err, "so many changes")

		_, err = endless(adding[:1], 20*time.Second).Whole(t.Context())
		dnstest.WantError(t, err, "longer than its limit of 1h")

		_, err = endless(adding[:1], 31*time.Second).Whole(t.Context())
		dnstest.WantError(t, err, "cut short", "timeout")
		time.Sleep(time.Minute) // for the servers to notice
	})

	grown := dnstest.Zone(t, dnstest.WithSerial(dnstest.Registry+"big TXT "+strings.Repeat("a", 100), "4"))
	growing := sending(dnstest.IXFR(v[2], grown), 100)
	growing.MaxSize = grown.Size() - 1
	_, err := growing.Since(t.Context(), v[2])
	dnstest.WantError(t, err, "larger than its limit")
}

// FuzzIXFR gives the reader any stream. What it accepts must be a sound zone.
func FuzzIXFR(f *testing.F) {
	v := versions(f)
	signed, _ := dnstest.Views(f, dnstest.WithSerial(dnstest.Head, "4"), dnstest.OptOut)
	chained := dnstest.Zone(f, dnstest.WithSerial(dnstest.Head, "5")+"@ NSEC ns NS SOA\nns NSEC @ A\nd DNAME ns\n* MX 1 d\n")
	for _, records := range [][]wire.Record{
		dnstest.IXFR(v...), dnstest.IXFR(v[0], v[2]), dnstest.AXFR(v[1]), dnstest.IXFR(v[0]), dnstest.IXFR(v[0], signed), dnstest.IXFR(v[0], chained),
	} {
		for _, perMessage := range []int{2, 100} {
			var stream []byte
			for _, message := range dnstest.TransferMessages(0, records, perMessage) {
				stream = wire.AppendFrame(stream, message)
			}
			f.Add(stream)
		}
	}
	before := slices.Collect(v[0].Records())
	for i := range before {
		before[i] = before[i].Clone()
	}
	f.Fuzz(func(t *testing.T, stream []byte) {
		client := scripted(func(id uint16, conn net.Conn) {
			in := bytes.NewReader(stream)
			for message, err := wire.ReadFrame(in, nil); err == nil && len(message) >= 2; message, err = wire.ReadFrame(in, nil) {
				binary.BigEndian.PutUint16(message, id)
				_, _ = conn.Write(wire.AppendFrame(nil, message)) // the client may have seen enough
			}
		})
		result, err := client.Since(t.Context(), v[0])
		if !slices.EqualFunc(before, slices.Collect(v[0].Records()), func(a, b wire.Record) bool { return a.Same(&b) }) {
			t.Fatal("the old version has changed")
		}
		if err != nil || result.Zone == v[0] {
			return
		}
		fresh := dnstest.Edit(result.Zone, func(*wire.Record) bool { return true })
		if !wire.SerialAfter(fresh.Serial(), v[0].Serial()) || fresh.Delegations() != result.Zone.Delegations() {
			t.Fatalf("serial %d, with %d delegations and not %d", fresh.Serial(), result.Zone.Delegations(), fresh.Delegations())
		}
		if got, want := result.Zone.CheckSecureView(), fresh.CheckSecureView(); (got == nil) != (want == nil) {
			t.Fatalf("as a secure view: %v, and loaded afresh: %v", got, want)
		}
		var responder store.Responder
		for _, r := range slices.Concat(before, slices.Collect(fresh.Records())) {
			for _, name := range []wire.Name{r.Owner, r.Owner.Parent()} {
				got := responder.Append(nil, result.Zone, name, r.Type, true)
				if !bytes.Equal(got, responder.Append(nil, fresh, name, r.Type, true)) {
					t.Fatalf("%s is answered otherwise than by a zone that was loaded afresh", name)
				}
			}
		}
	})
}

func TestRecordsOutsideTheZoneAreIgnored(t *testing.T) {
	v := versions(t)
	glue := wire.Record{Owner: dnstest.Name("ns.example.net."), Type: wire.TypeA, Data: []byte{192, 0, 2, 1}}
	for _, records := range [][]wire.Record{dnstest.AXFR(v[2]), dnstest.IXFR(v[0], v[2])} {
		for _, at := range []int{len(records) - 1, 2, 1} {
			records = slices.Insert(records, at, glue)
		}
		got := dnstest.Must(sending(records, 3).Since(t.Context(), v[0]))
		if !got.Zone.Equal(v[2]) || !got.Foreign.Equal(glue.Owner) {
			t.Errorf("got the foreign name %s and the zone\n%s", got.Foreign, dnstest.Text(got.Zone))
		}
	}
}

func TestADifferenceThatAddsWhatIsThereIsRefused(t *testing.T) {
	v := versions(t)
	records := dnstest.IXFR(v[0], v[1])
	there, _ := v[0].Top().First(wire.TypeNS)
	_, err := sending(slices.Insert(records, len(records)-1, there), 100).Since(t.Context(), v[0])
	dnstest.WantError(t, err, "is there already")
}
