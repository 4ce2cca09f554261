package rollout

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/serve/route"
)

const (
	queueSize    = 64
	recheckEvery = time.Second
	// In merge mode, samples and the number needed are this many times fewer.
	mergeThinning = 10
)

// Monitor follows one zone across reloads. Its work is off the path of queries.
type Monitor struct {
	log  *slog.Logger
	zone atomic.Pointer[route.Zone]

	epoch      time.Time    // makes sample times monotonic and positive
	interval   atomic.Int64 // between samples, in nanoseconds; 0 for none
	nextAt     atomic.Int64
	queue      chan wire.Question
	skipped    atomic.Uint64
	withServer atomic.Uint64
	reconfig   chan struct{}
	stop       context.CancelFunc
	running    sync.WaitGroup
	parentMux  sync.Mutex // one check of the parent at a time

	patrol  patrol
	childDS dsEvidence
	witness witness

	mu          sync.Mutex
	samples     status.Samples
	differences map[string]uint64
	examples    []*finding // newest first
	suspects    []suspect
	ttls        ttlState
	mergedSince time.Time // the start, or the last change of mode
	parent      parentState
	keys        keyState
	children    childSearch
}

type keyState struct {
	validator *validate.Validator
	zone      *route.Zone
	fetched   time.Time
	expires   time.Time
	ttl       uint32
}

// NewMonitor starts to follow z.
func NewMonitor(z *route.Zone, log *slog.Logger) *Monitor {
	ctx, stop := context.WithCancel(context.Background())
	m := &Monitor{
		log: log.With("zone", z.Label()), queue: make(chan wire.Question, queueSize), reconfig: make(chan struct{}, 1),
		stop: stop, epoch: time.Now().Add(-time.Hour), differences: map[string]uint64{},
	}
	for _, kind := range status.DifferenceKinds {
		m.differences[kind] = 0
	}
	m.Configure(z)
	m.running.Go(func() { m.checkSamples(ctx) })
	m.running.Go(func() { m.watchParent(ctx) })
	m.running.Go(func() { m.watchChildren(ctx) })
	return m
}

// Configure follows the zone as a reload has made it.
func (m *Monitor) Configure(z *route.Zone) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.zone.Swap(z); old == nil || old.Mode != z.Mode {
		m.samples.Clean = 0
		m.mergedSince = time.Now()
	}
	var interval time.Duration
	if z.Mode != config.Legacy && z.SamplesPerSecond > 0 {
		interval = time.Second / time.Duration(z.SamplesPerSecond)
	}
	if z.Mode == config.Merge {
		interval *= mergeThinning
	}
	m.interval.Store(int64(interval))
	select {
	case m.reconfig <- struct{}{}:
	default:
	}
}

// Close ends the monitor's work.
func (m *Monitor) Close() {
	m.stop()
	m.running.Wait()
}

// Offer takes the question as a sample if one is due. It never blocks, and
// nearly always costs two atomic loads.
func (m *Monitor) Offer(now time.Time, name wire.Name, qtype uint16) {
	interval := m.interval.Load()
	nextAt := m.nextAt.Load()
	at := int64(now.Sub(m.epoch))
	if interval == 0 || at < nextAt {
		return
	}
	// After a quiet time, up to a second's samples may come at once.
	following := max(nextAt, at-int64(time.Second)) + jittered(interval)
	if !m.nextAt.CompareAndSwap(nextAt, following) {
		return // another worker has taken this turn
	}
	select {
	case m.queue <- wire.Question{Name: wire.AppendLower(nil, name), Type: qtype}:
	default:
		m.skipped.Add(1)
	}
}

// jittered keeps samples from falling into step with periodic traffic.
func jittered(interval int64) int64 { return interval/2 + rand.Int64N(interval) }
