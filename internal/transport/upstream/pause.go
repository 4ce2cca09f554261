package upstream

import (
	"slices"
	"time"
)

// vouchFor is how long a round of health checks speaks for the servers. The next is
// only so late if the process has been paused, and the zone may have changed since.
const vouchFor = 3 * checkEvery

// Vouches is false from a pause of the process until the servers have been checked again.
// What State says is then too old to go by.
func (p *Pool) Vouches(now time.Time) bool {
	return p.options.Zone == nil || p.options.Unchecked || int64(now.Sub(p.started)) < p.vouchedUntil.Load()
}

// notePause starts a round of checks.
func (p *Pool) notePause() {
	if now := p.loop.Now; p.options.Zone != nil && now.Sub(p.lastRound) >= vouchFor {
		p.resumed = now
		p.pastSerials = nil
		for _, s := range p.servers {
			s.inDoubt = s.Problem == nil
		}
	}
	p.lastRound = p.loop.Now
	p.vouch()
}

// endDoubt follows a check. The first answer after a pause leaves the other servers only the time
// that any query gives one, lest a server that has died meanwhile fail all queries.
func (p *Pool) endDoubt(checked *server) {
	if !checked.inDoubt {
		return
	}
	checked.inDoubt = false
	p.vouch()
	resumed := p.resumed
	giveUp := func() {
		for _, s := range p.servers {
			s.inDoubt = s.inDoubt && !resumed.Equal(p.resumed)
		}
		p.vouch()
	}
	if checked.Problem == nil {
		time.AfterFunc(p.options.Timeout/failoverShare, func() { p.loop.Post(giveUp) })
	}
}

func (p *Pool) vouch() {
	if !slices.ContainsFunc(p.servers, func(s *server) bool { return s.inDoubt }) {
		p.vouchedUntil.Store(int64(p.lastRound.Add(vouchFor).Sub(p.started)))
	}
}

// mustAwaitChecks reports whether it is unknown which server x may ask. A lone one needs no ranking.
func (c *Client) mustAwaitChecks(x *Exchange) bool {
	p := x.Pool
	return len(p.servers) > 1 && x.only == nil && !p.Vouches(c.loop.Now) && !p.closed.Load()
}
