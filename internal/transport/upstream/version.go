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
		// An old serial is from the server's packet cache, or the server has just gone back. So one other is asked.
		fresh = !wire.SerialAfter(a.recentSerial, serial) || !a.exchange.seeksSecondOpinion(s)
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

// seeksSecondOpinion reports whether another current server is to be asked. If that fails, the first is asked again.
func (x *Exchange) seeksSecondOpinion(first *server) bool {
	const attemptsNeeded = 2
	state := x.Pool.State()
	isLeft := func(s *server) bool { return state.leads(s) && x.tried&s.bit == 0 && !s.silent.Load() }
	if x.doubted || x.sent+attemptsNeeded > maxAttempts || !slices.ContainsFunc(x.Pool.servers, isLeft) {
		return false
	}
	x.doubted = true
	x.askAgain = first
	return true
}

func serialIn(m *wire.Message, zone wire.Name) (serial uint32, shown bool) {
	soa := wire.Find(m.Records, zone, wire.TypeSOA)
	if soa == nil {
		return 0, false
	}
	return soa.Serial(), true
}
