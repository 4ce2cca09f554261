package tsig_test

import (
	"testing"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/test/dnstest"
)

func TestTheTimeOfALaterMessage(t *testing.T) {
	start := time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)
	key := dnstest.Must(tsig.NewKey(dnstest.Name("key."), "hmac-sha256", []byte("secret")))
	query := wire.NewQuery(dnstest.Name("example."), wire.TypeAXFR, false)
	reply := dnstest.TransferMessages(0, dnstest.AXFR(dnstest.Zone(t, dnstest.Head)), 100)[0]
	for signedAfter, isGood := range map[time.Duration]bool{0: true, 30 * time.Minute: true, time.Hour: true, -6 * time.Minute: false, 66 * time.Minute: false} {
		signed, verifier := key.Sign(query.Append(nil), start)
		request, _ := tsig.ReadRequest(signed, []*tsig.Key{key}, start)
		exchange := func(signedAt, arrives time.Time) error {
			packet := request.SignReply(reply, signedAt)
			var m wire.Message
			dnstest.Check(t, m.Parse(packet))
			return verifier.Verify(&m, packet, arrives)
		}
		dnstest.Check(t, exchange(start, start))
		if err := exchange(start.Add(signedAfter), start.Add(time.Hour)); (err == nil) != isGood {
			t.Errorf("signed after %v of an hour: got %v, want it taken: %t", signedAfter, err, isGood)
		}
	}
}
