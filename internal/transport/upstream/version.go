package upstream

import (
	"slices"

	"viewmerge/internal/dns/wire"
)

// freshness says what a reply is good for, by the version of the zone that it is from.
type freshness uint8

const (
	outdated  freshness = iota // a current server might say otherwise
	usable                     // for the query that asked
	cacheable                  // for all queries of its generation
)

// judgeVersion goes by the serial in m where there is one, as in most denials,
// and else by what the health checks have seen of its server.
func (c *Client) judgeVersion(a *attempt, m *wire.Message, kind wire.Kind) freshness {
	pool := a.exchange.Pool
	state := pool.State()
	if a.exchange.only != nil || a.exchange.ForSecondary || !state.Up {
		return usable
	}
	serial, shown := serialIn(m, pool.options.Zone)
	// Only a signed view's replies are taken apart and joined again, so only there
	// must all of a generation have one serial.
	otherVersion := shown && serial != state.bestSerial && (pool.options.Secure || wire.SerialAfter(state.bestSerial, serial))
	if otherVersion {
		pool.checkSoon(c.loop.Now)
	}
	var fresh bool
	switch s := a.channel.server; {
	case shown && (a.led || state.leads(s)):
		// An old serial is from the server's packet cache, or the server has just gone back. So another is asked, if one answers.
		fresh = !wire.SerialAfter(a.recentSerial, serial) || !c.hasAnsweringLeaderLeft(a.exchange)
	case shown:
		fresh = !wire.SerialAfter(state.bestSerial, serial) // it has caught up
	case a.led || state.leads(s):
		fresh = true
	default:
		// Any reply but a referral may deny a name, if only by answering from a wildcard.
		fresh = kind == wire.Referral && state.mayAsk(s)
	}
	switch {
	case !fresh:
		return outdated
	case otherVersion || a.generation != state.Generation:
		return usable
	}
	return cacheable
}

func (c *Client) hasAnsweringLeaderLeft(x *Exchange) bool {
	state := x.Pool.State()
	isLeft := func(s *server) bool { return state.leads(s) && x.tried&s.bit == 0 && !s.silent.Load() }
	return x.sent < maxAttempts && slices.ContainsFunc(x.Pool.servers, isLeft)
}

func serialIn(m *wire.Message, zone wire.Name) (serial uint32, shown bool) {
	soa := wire.Find(m.Records, zone, wire.TypeSOA)
	if soa == nil {
		return 0, false
	}
	return soa.Serial(), true
}
