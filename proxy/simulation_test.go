package proxy

import (
	"cmp"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/merge"
	"viewmerge/test/dnstest"
	"viewmerge/test/simnet"
)

var seeds = flag.Uint64("seeds", dnstest.Rounds(24, 480), "how many simulations TestSimulation runs")

const (
	simulationSteps = 5000
	// TCP loses nothing, and takes no longer than this. So no server is ever down.
	maxStreamDelay = 200 * time.Millisecond
	maxPacketDelay = 2 * time.Second
)

// TestSimulation runs the proxy, with its cache, in front of a zone that keeps
// changing. Between any two packets it may change a view, lag a server, lose,
// delay or repeat a datagram, or reload. history judges every reply.
//
// A seed fixes the choices. Goroutines that wake at one instant may still run in
// either order, so repeat a seed that has failed with -count.
func TestSimulation(t *testing.T) { simulate(t, false) }

// TestSimulationOfMirrors has one view or both kept by transfer, at least between some
// reloads. Transfers are also cut off, lose a difference, or delete what is not there.
func TestSimulationOfMirrors(t *testing.T) { simulate(t, true) }

func simulate(t *testing.T, withMirrors bool) {
	for _, style := range bothStyles {
		dnstest.Keys(t, dnstest.Name("example."), style) // now, so that no seed's randomness goes into them
	}
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			cryptotest.SetGlobalRandom(t, seed) // the proxy's IDs, and its choice of servers
			inVirtualTime(t, func(v virtual) { newSimulation(v, seed, withMirrors).run() })
		})
	}
}

type simulation struct {
	*rig
	random  *rand.Rand
	subset  bool
	history *history
	pools   [2][]*member // by merge.View
	lists   [2][]string  // as in setup; nil for a view that is never a mirror

	travelling []delayed
	reloading  chan error // nil unless a reload is under way
	clients    sync.WaitGroup

	mu      sync.Mutex
	sent    []simnet.Packet // since the last step
	replies []observation
}

// member is a server that takes each new version of its view, unless it lags.
type member struct {
	*dnstest.Server
	primary   *dnstest.Primary // nil unless the view may be a mirror
	lagsUntil time.Time
}

type delayed struct {
	simnet.Packet
	due time.Time
}

func newSimulation(v virtual, seed uint64, withMirrors bool) *simulation {
	s := &simulation{random: rand.New(rand.NewPCG(seed, 12)), subset: seed/2%2 == 0}
	s.history = newHistory(v.T, s.random, bothStyles[seed%2])
	if withMirrors {
		s.lists = [][2][]string{{mirrored, mirrored}, {nil, mirrored}, {withServers, withServers}, {mirrored, nil}, {nil, withServers}, {mirrored, withServers}}[seed/4%6]
	}
	var servers [2][]*dnstest.Server
	for side := range servers {
		for range 1 + s.random.IntN(3) {
			server := v.NewServer(v.T, s.history.newest(side))
			servers[side] = append(servers[side], server)
			added := &member{Server: server}
			if s.lists[side] != nil {
				added.primary = dnstest.AsPrimary(server, s.history.newest(side))
			}
			s.pools[side] = append(s.pools[side], added)
		}
	}
	v.Carry = func(packet simnet.Packet) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.sent = append(s.sent, packet)
	}
	// A start waits for packets, so they must move meanwhile.
	started := make(chan *rig, 1)
	go func() { started <- v.startRig(servers[0], servers[1], s.randomSetup()) }()
	for synctest.Wait(); len(started) == 0; synctest.Wait() {
		s.movePacket()
	}
	s.rig = <-started
	return s
}

// randomSetup keeps the pools and the cache across some reloads, and not across others.
func (s *simulation) randomSetup() setup {
	chosen := setup{
		mirror: "max_loss = 100", // a hold keeps an old version on purpose
		top:    fmt.Sprintf("[cache]\nsize_mb = %d", 1+s.random.IntN(2)),
		zone:   fmt.Sprint("subset = ", s.subset),
		view:   []string{"", "", "fill_queries = false", "max_queries_per_second = 50"}[s.random.IntN(4)],
	}
	for side, keys := range s.lists {
		if keys != nil && (s.rig == nil || s.random.IntN(4) > 0) {
			chosen.lists[side] = keys
		}
	}
	return chosen
}

func (s *simulation) run() {
	for range simulationSteps {
		s.step()
		synctest.Wait()
	}
	done := make(chan struct{}, 1)
	go func() {
		s.clients.Wait()
		done <- struct{}{}
	}()
	for len(done) == 0 || s.isReloading() {
		s.movePacket()
		synctest.Wait()
	}
	s.history.judgeAll(s.replies, s.subset)
	if s.lists[merge.Secure] != nil || s.lists[merge.Legacy] != nil {
		dnstest.WantText(s.t, s.logs.String(), "kind=AXFR")
	} else if s.report().Cache.Hits == 0 {
		s.t.Error("the cache was never used")
	}
}

// spoilAtRandom has the primaries of a mirror send faulty transfers, or sound ones again.
// Without servers to turn to, an AXFR must work, or the copy could not stay recent.
func (s *simulation) spoilAtRandom() {
	side := s.random.IntN(2)
	spoil := []dnstest.Spoiler{nil, nil, cutOff, skipsASerial, deletesTheUnknown}[s.random.IntN(5)]
	if spoil != nil && (!slices.Contains(s.lists[side], "servers") || s.random.IntN(2) == 0) {
		spoil = onlyIXFR(spoil)
	}
	for _, m := range s.pools[side] {
		if m.primary != nil {
			m.primary.Spoil(spoil)
		}
	}
}

func (s *simulation) step() {
	switch dice := s.random.IntN(1000); {
	case dice < 150:
		s.askAtRandom()
	case dice < 165:
		s.history.changeLegacyView()
		s.updateMembers()
	case dice < 175:
		s.history.sign()
		s.updateMembers()
	case dice < 178:
		pool := s.pools[s.random.IntN(2)]
		pool[s.random.IntN(len(pool))].lagsUntil = time.Now().Add(s.upTo(30 * time.Second))
	case dice < 179:
		s.reloadAtRandom()
	case dice < 183 && (s.lists[merge.Secure] != nil || s.lists[merge.Legacy] != nil):
		s.spoilAtRandom()
	default:
		s.movePacket()
	}
}

func (s *simulation) upTo(limit time.Duration) time.Duration {
	return time.Duration(s.random.Int64N(int64(limit)))
}

// updateMembers gives the newest version to the servers that do not lag. If all
// of a view's servers do, the first catches up, so that one is always current.
func (s *simulation) updateMembers() {
	for side, pool := range s.pools {
		keepsUp := func(m *member) bool { return !time.Now().Before(m.lagsUntil) }
		if !slices.ContainsFunc(pool, keepsUp) {
			pool[0].lagsUntil = time.Time{}
		}
		for _, m := range pool {
			switch {
			case !keepsUp(m):
			case m.primary != nil:
				m.primary.Publish(s.history.newest(side))
			default:
				m.Load(s.history.newest(side))
			}
		}
	}
}

func (s *simulation) askAtRandom() {
	query := s.history.randomQuery()
	asked := time.Now()
	s.clients.Go(func() {
		reply, err := s.trySimulated(query)
		if err != nil {
			s.t.Errorf("%v: %v", query.Question, err)
			return
		}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.replies = append(s.replies, observation{query: query, reply: reply, asked: asked, answered: time.Now()})
	})
}

func (s *simulation) isReloading() bool {
	if len(s.reloading) > 0 {
		dnstest.Check(s.t, <-s.reloading)
		s.reloading = nil
	}
	return s.reloading != nil
}

func (s *simulation) reloadAtRandom() {
	if s.isReloading() {
		return
	}
	dnstest.Write(s.t, s.path, s.config(s.randomSetup()))
	result := make(chan error, 1)
	s.reloading = result
	go func() { result <- s.Reload() }()
}

// movePacket delivers the packet that is due first, or else lets some time pass.
func (s *simulation) movePacket() {
	s.decideFates()
	slices.SortStableFunc(s.travelling, func(a, b delayed) int { return a.due.Compare(b.due) })
	pause := s.upTo(60 * time.Millisecond)
	if len(s.travelling) > 0 {
		pause = min(pause, time.Until(s.travelling[0].due))
	}
	if len(s.travelling) == 0 || pause > 0 {
		time.Sleep(pause)
		return
	}
	next := s.travelling[0]
	s.travelling = s.travelling[1:]
	next.Deliver()
}

func (s *simulation) decideFates() {
	s.mu.Lock()
	sent := s.sent
	s.sent = nil
	s.mu.Unlock()
	// Goroutines race to send, so the fates are dealt in a fixed order.
	slices.SortFunc(sent, func(a, b simnet.Packet) int {
		return cmp.Or(a.Server.Compare(b.Server), cmp.Compare(sortKey(a), sortKey(b)))
	})
	for _, packet := range sent {
		for _, delay := range s.delaysOf(packet) {
			s.travelling = append(s.travelling, delayed{packet, time.Now().Add(delay)})
		}
	}
}

// sortKey leaves out the records, whose signatures expire at random times.
func sortKey(packet simnet.Packet) string {
	var head wire.Message
	if packet.Data != nil { // else the server hangs up
		dnstest.Must(head.ParseHead(packet.Data))
	}
	return fmt.Sprint(packet.TCP, head.Flags, head.Question, head.ID)
}

// delaysOf gives one delay for each copy of a packet that arrives.
func (s *simulation) delaysOf(packet simnet.Packet) []time.Duration {
	switch dice := s.random.IntN(100); {
	case packet.TCP:
		return []time.Duration{s.upTo(maxStreamDelay)}
	case dice < 5:
		return nil
	case dice < 10:
		return []time.Duration{s.upTo(maxPacketDelay)}
	case dice < 13:
		return []time.Duration{0, s.upTo(maxPacketDelay)}
	}
	return []time.Duration{0}
}
