package rollout

import (
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/serve/route"
	"viewmerge/internal/zone/store"
)

// ttlState is what is known of how long resolvers keep the legacy view's replies.
type ttlState struct {
	longest uint32 // in the replies that were checked
	hasApex bool   // its SOA and NS were among them
}

func (m *Monitor) noteTTLs(z *route.Zone, legacy *wire.Message) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for i := range legacy.Records {
		m.ttls.longest = max(m.ttls.longest, store.UnsignedTTL(&legacy.Records[i], z.Apex))
	}
	// The patrol asks for the NS RRset first.
	m.ttls.hasApex = m.ttls.hasApex || wire.Find(legacy.Section(wire.Answer), z.Apex, wire.TypeSOA) != nil
}

// longestTTL adds what files and mirrors know, which is all of their records.
func (t ttlState) longestTTL(z *route.Zone) time.Duration {
	longest := time.Duration(t.longest) * time.Second
	for _, view := range z.Views {
		if view == nil {
			continue
		}
		for _, backend := range view.Status() {
			longest = max(longest, backend.LongestTTL)
		}
	}
	return longest
}
