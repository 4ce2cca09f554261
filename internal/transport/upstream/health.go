package upstream

import (
	"errors"
	"slices"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
)

const (
	checkEvery = time.Second
	// earlyCheckGap spaces the checks that replies and errors call for.
	earlyCheckGap = 100 * time.Millisecond
	// A server that misses a check while it answers other queries is only busy.
	maxMissedChecks = 3
	// recentRounds is how many rounds of checks State.recentSerial goes back.
	recentRounds = 2
	// A server that drops queries is reported for this long, and logged once in it.
	droppingMemory = time.Minute
)

// DroppingCause explains ServerState.Dropping.
const DroppingCause = "it leaves UDP queries unanswered that it answers over TCP; " +
	"exempt the proxy from its response rate limit, or look for packet loss"

var (
	errUnchecked = errors.New("not checked yet")
	errNoSOA     = errors.New("no authoritative SOA for the zone")
	errUnsigned  = errors.New("the SOA has no RRSIG")
)

type health struct {
	ServerState
	seen     time.Time // when it last gave a serial
	checking bool
	checked  bool
	inDoubt  bool // it was healthy before a pause of the process, and has not been checked since
	missed   int
	standing standing
	current  bool // its replies may be cached

	lastDrop, lastDropLogged time.Time
}

func (p *Pool) checkPeriodically() {
	every := checkEvery
	if p.isRecursive() {
		every = checkResolversEvery
	}
	ticker := time.NewTicker(every)
	defer ticker.Stop()
	for p.loop.Post(p.checkRound) {
		select {
		case <-ticker.C:
		case <-p.done:
		}
	}
}

func (p *Pool) checkRound() {
	if state := p.State(); state.Up {
		p.pastSerials = append(p.pastSerials, state.bestSerial)
		p.pastSerials = p.pastSerials[max(0, len(p.pastSerials)-recentRounds):]
	} else {
		p.pastSerials = nil
	}
	p.notePause()
	for _, s := range p.servers {
		p.probeFiller(s)
		p.noteDrops(s)
	}
	p.checkAll()
}

// checkSoon is for any loop that has seen the pool's state to be out of date.
func (p *Pool) checkSoon(now time.Time) {
	at, allowedAt := int64(now.Sub(p.started)), p.nextEarlyCheck.Load()
	if !p.options.Unchecked && at >= allowedAt && p.nextEarlyCheck.CompareAndSwap(allowedAt, at+int64(earlyCheckGap)) {
		p.loop.Post(p.checkAll)
	}
}

func (p *Pool) checkAll() {
	for _, s := range p.servers {
		if !s.checking {
			p.check(s)
		}
	}
}

func (p *Pool) check(s *server) {
	s.checking = true
	x := &Exchange{Pool: p, Name: p.checkName(), Type: wire.TypeSOA, DO: p.options.Secure, only: s}
	started := time.Now()
	x.Done = func(reply Reply) {
		if started.Before(p.resumed) {
			p.check(s)
			return
		}
		p.onCheck(s, reply, time.Since(started))
		p.endDoubt(s)
	}
	p.client.Start(x)
}

func (p *Pool) checkName() wire.Name {
	switch {
	case p.isRecursive():
		return p.options.Resolvers.CheckName
	case p.options.Zone == nil:
		return wire.Name{0}
	}
	return p.options.Zone
}

func (p *Pool) onCheck(s *server, reply Reply, latency time.Duration) {
	s.checking = false
	s.missed++
	if errors.Is(reply.Err, ErrTimeout) && s.checked && !s.silent.Load() && s.missed < maxMissedChecks {
		return
	}
	before, first := s.ServerState, !s.checked
	s.missed = 0
	s.checked = true
	s.Problem = reply.Err
	// A server that fails to answer has put nothing wrong in the cache. One that
	// answers from the wrong zone data may have, since its last check.
	wrongData := false
	if reply.Err == nil {
		s.noEDNS.Store(reply.withoutEDNS)
		if s.Latency == 0 {
			s.Latency = latency
		}
		s.Latency += (latency - s.Latency) / 4
		if p.options.Zone != nil {
			s.Problem = s.readSOA(&reply.Parsed.Message, p.loop.Now)
			wrongData = s.Problem != nil
		}
	}
	switch log := p.options.Log; {
	case s.Problem != nil && (first || before.Problem == nil):
		log.Warn("server is down", "server", s.address, "cause", s.Problem)
	case s.Problem == nil && before.Problem != nil && !first:
		log.Info("server is up", "server", s.address, "serial", s.Serial)
	}
	p.recheckEarlySignature(s)
	p.publish(s.current && (s.Serial != before.Serial || wrongData && len(p.servers) > 1))
	if first && !slices.ContainsFunc(p.servers, func(other *server) bool { return !other.checked }) {
		close(p.checked)
	}
}

func (s *server) readSOA(reply *wire.Message, now time.Time) error {
	soa, signatures := wire.FindSet(reply.Section(wire.Answer), s.pool.options.Zone, wire.TypeSOA)
	if soa == nil || reply.Flags&wire.FlagAA == 0 {
		return errNoSOA
	}
	if s.pool.options.Secure {
		problem := errUnsigned
		for i := 0; i < len(signatures) && problem != nil; i++ {
			sig := signatures[i].Signature()
			s.Expires = dnssec.Time(sig.Expiration, now)
			problem = dnssec.CheckPeriod(&sig, now)
			s.expiry.ofSOA.Store(sig.Expiration)
		}
		if problem != nil {
			return problem
		}
	}
	s.Serial = soa[0].Serial()
	s.seen = now
	return nil
}

func (p *Pool) noteDrops(s *server) {
	total, now := s.unanswered.Load(), p.loop.Now
	if total == s.Unanswered {
		return
	}
	s.Unanswered, s.lastDrop = total, now
	if now.Sub(s.lastDropLogged) >= droppingMemory {
		s.lastDropLogged = now
		p.options.Log.Warn("server drops queries", "server", s.address, "so_far", total, "cause", DroppingCause)
	}
}

func (s *server) describe(now time.Time) ServerState {
	described := s.ServerState
	described.Dropping = s.Unanswered > 0 && now.Sub(s.lastDrop) < droppingMemory
	if early := s.expiry.early.Load(); early != nil {
		if expires := dnssec.Time(early.expiration, now); expires.Before(described.Expires) {
			described.Expires = expires
		}
	}
	return described
}
