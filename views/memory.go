package views

import (
	"sync"
	"time"

	"viewmerge/internal/zone/store"
)

var responders = sync.Pool{New: func() any { return new(store.Responder) }}

// appendReply answers from a zone in memory. A name that is not in wire format adds nothing.
func appendReply(dst []byte, z *store.Zone, name []byte, qtype uint16, do bool) []byte {
	if checkName(name) != nil {
		return dst
	}
	responder := responders.Get().(*store.Responder)
	dst = responder.Append(dst, z, name, qtype, do)
	responders.Put(responder)
	return dst
}

// describeZone reports on a zone in memory. expires is zero for a legacy view.
func describeZone(name string, z *store.Zone, expires time.Time) Backend {
	backend := Backend{Name: name, Healthy: true, Serial: z.Serial(), Expires: expires}
	backend.LongestTTL = time.Duration(z.LongestTTL()) * time.Second
	if !expires.IsZero() && time.Now().After(expires) {
		backend.Healthy, backend.Problem = false, "signatures have expired"
	}
	return backend
}
