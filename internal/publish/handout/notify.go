package handout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/transport/upstream"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/transfer"
)

const (
	// notifyGap spaces the NOTIFY messages of a zone that changes all the time.
	notifyGap = 20 * time.Millisecond
	// Before the next, a target gets longestWait to serve the last, and is asked at least every longestPoll.
	longestWait, longestPoll = 5 * time.Second, 200 * time.Millisecond
	// restartPause is for a transfer that a target has taken from the process before.
	restartPause = 1500 * time.Millisecond
	// A target that lacks the version is told again after firstRetry, and then twice as late each time.
	firstRetry, longestRetry = time.Second, time.Minute
	// A target is asked for its serial this often while it lacks the version, and otherwise.
	askBehind, askCurrent = time.Second, 10 * time.Second
	exchangeTimeout       = 10 * time.Second
)

// target is a secondary that gets NOTIFY, and is asked for its serial.
type target struct {
	zone    *zone
	address netip.AddrPort
	route   atomic.Pointer[route]
	log     *slog.Logger
	stop    context.CancelFunc

	mu                    sync.Mutex
	serial                uint32
	hasSerial             bool
	askError, notifyError error
	lacks                 uint32    // a version that it did not have
	lacksSince            time.Time // zero if it is not known to lack any
}

// route is what a reload can change of a target.
type route struct {
	form   edition.Form
	client transfer.Client
}

func routesOf(apex wire.Name, settings *Settings) (addresses []netip.AddrPort, routes []*route) {
	for _, e := range settings.entries[string(apex)] {
		for _, to := range e.Notify {
			source := settings.NotifySource(e.Secondary, to.Addr())
			client := transfer.Client{Apex: apex, Key: e.key, KeySetting: "zone.secondary.tsig", Timeout: exchangeTimeout}
			client.Dial = func(ctx context.Context, protocol string) (net.Conn, error) {
				return upstream.System{}.Dial(ctx, protocol, to.AddrPort, source)
			}
			addresses = append(addresses, to.AddrPort)
			routes = append(routes, &route{form: e.Gets, client: client})
		}
	}
	return addresses, routes
}

// askSerial asks in the open first, since a server need not take its transfer key for a query.
func (r *route) askSerial(ctx context.Context) (uint32, error) {
	open := r.client
	open.Key = nil
	serial, err := open.QuerySerial(ctx)
	if err == nil || r.client.Key == nil || errors.As(err, new(transfer.ConnectError)) {
		return serial, err
	}
	signed := r.client
	signed.UnsignedSerial = true
	serial, signedErr := signed.QuerySerial(ctx)
	if signedErr == nil {
		return serial, nil
	}
	return 0, err
}

// HighestSerial asks the zone's targets, and returns nil if none has the zone.
func (s *Server) HighestSerial(ctx context.Context, apex wire.Name) *uint32 {
	addresses, routes := routesOf(apex, s.settings.Load())
	serials := make([]*uint32, len(routes))
	var asking sync.WaitGroup
	for i, r := range routes {
		asking.Go(func() {
			serial, err := r.askSerial(ctx)
			if err == nil {
				serials[i] = &serial
			} else if e, _ := s.zoneOf(apex).Current(); e == nil {
				s.log.Warn("a secondary does not give its serial, so the first version may not come after it",
					"zone", apex.String(), "secondary", addresses[i], "cause", err)
			}
		})
	}
	asking.Wait()
	var highest *uint32
	for _, serial := range serials {
		if serial != nil && (highest == nil || wire.SerialAfter(*serial, *highest)) {
			highest = serial
		}
	}
	return highest
}

// SerialOf gives what a target has said when it was last asked.
func (s *Server) SerialOf(apex wire.Name, address netip.AddrPort) (serial uint32, answered bool) {
	z := s.zoneOf(apex)
	z.mu.Lock()
	defer z.mu.Unlock()
	i := slices.IndexFunc(z.targets, func(t *target) bool { return t.address == address })
	if i < 0 {
		return 0, false
	}
	t := z.targets[i]
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.serial, t.hasSerial && t.askError == nil
}

// retarget keeps what is known of the targets that stay.
func (s *Server) retarget(z *zone, settings *Settings) {
	z.mu.Lock()
	defer z.mu.Unlock()
	old := z.targets
	z.targets = nil
	addresses, routes := routesOf(z.Apex(), settings)
	for i, address := range addresses {
		j := slices.IndexFunc(old, func(t *target) bool { return t.address == address })
		if j < 0 {
			z.targets = append(z.targets, s.startTarget(z, address, routes[i]))
			continue
		}
		old[j].route.Store(routes[i])
		z.targets = append(z.targets, old[j])
		old = slices.Delete(old, j, j+1)
	}
	for _, removed := range old {
		removed.stop()
	}
}

func (s *Server) startTarget(z *zone, address netip.AddrPort, r *route) *target {
	ctx, stop := context.WithCancel(s.ctx)
	t := &target{zone: z, address: address, stop: stop, log: s.log.With("zone", z.Apex().String(), "secondary", address)}
	t.route.Store(r)
	s.running.Go(func() { t.keepNotified(ctx) })
	s.running.Go(func() { t.watchSerial(ctx) })
	return t
}

// keepNotified repeats a NOTIFY until the target has the version, since a reply does not
// show that its transfer will work (RFC 1996 3.6).
func (t *target) keepNotified(ctx context.Context) {
	if e, _ := t.zone.Current(); e != nil {
		parallel.Sleep(ctx, restartPause)
	}
	for pause := firstRetry; ctx.Err() == nil; parallel.Sleep(ctx, notifyGap) {
		e, outdated := t.zone.Current()
		var retry <-chan time.Time
		if e != nil {
			retry = time.After(pause)
			if !t.has(e.Serial()) && t.notify(ctx, new(e.Secure.SOA())) {
				t.awaitSerial(ctx, e)
			}
		}
		select {
		case <-outdated:
			pause = firstRetry
		case <-retry:
			pause = min(2*pause, longestRetry)
		case <-ctx.Done():
		}
	}
}

// notify reports whether the NOTIFY has arrived.
func (t *target) notify(ctx context.Context, soa *wire.Record) bool {
	err := t.route.Load().client.Notify(ctx, soa)
	t.mu.Lock()
	defer t.mu.Unlock()
	if err != nil && t.notifyError == nil && ctx.Err() == nil {
		t.log.Warn("a NOTIFY has failed, and will be repeated", "cause", err)
	}
	t.notifyError = err
	return err == nil
}

// awaitSerial lets each target set its own pace. NSD 4.6 counts a transfer as failed if
// the next comes before it serves that one, and soon takes the whole zone instead
// (NLnetLabs/nsd#227).
func (t *target) awaitSerial(ctx context.Context, wanted *edition.Edition) {
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	for pause := notifyGap; ctx.Err() == nil; pause = min(2*pause, longestPoll) {
		parallel.Sleep(ctx, pause)
		serial, err := t.route.Load().askSerial(ctx)
		if err != nil {
			parallel.Sleep(ctx, firstRetry)
			return
		}
		if !wire.SerialAfter(wanted.Serial(), serial) {
			t.noteSerial(serial, nil, wanted, time.Now())
			return
		}
	}
}

// has is false after a failure, so that a problem shows no longer than it lasts.
func (t *target) has(serial uint32) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.hasSerial && t.serial == serial && t.askError == nil && t.notifyError == nil
}

func (t *target) watchSerial(ctx context.Context) {
	for asked := (time.Time{}); ctx.Err() == nil; parallel.Sleep(ctx, askBehind) {
		before, _ := t.zone.Current()
		if before != nil && t.has(before.Serial()) && time.Since(asked) < askCurrent {
			continue
		}
		asked = time.Now()
		serial, err := t.route.Load().askSerial(ctx)
		t.noteSerial(serial, err, before, asked)
	}
}

// noteSerial measures lag by one version at a time, since in a living zone no secondary ever has the latest.
func (t *target) noteSerial(serial uint32, err error, published *edition.Edition, asked time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.askError = err
	if err == nil {
		t.serial = serial
		t.hasSerial = true
	}
	if err == nil && !wire.SerialAfter(t.lacks, serial) {
		t.lacksSince = time.Time{}
	}
	if t.lacksSince.IsZero() && published != nil && (err != nil || wire.SerialAfter(published.Serial(), serial)) {
		t.lacks = published.Serial()
		t.lacksSince = asked
	}
}

func (t *target) report() status.Secondary {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := status.Secondary{Address: t.address.String(), Gets: string(t.route.Load().form), Notified: true, Serial: t.serial}
	if !t.lacksSince.IsZero() {
		r.BehindSeconds = time.Since(t.lacksSince).Round(time.Millisecond).Seconds()
	}
	problem := cmp.Or(t.notifyError, t.askError)
	switch e, _ := t.zone.Current(); {
	case e == nil || !t.hasSerial || t.askError != nil:
		r.State = status.SecondaryUnknown
	case t.serial == e.Serial():
		r.State = status.SecondaryCurrent
	case wire.SerialAfter(e.Serial(), t.serial):
		r.State = status.SecondaryBehind
	default:
		r.State = status.SecondaryAhead
		problem = fmt.Errorf("it has a serial after %d, and so takes no version; if it has that from another publisher, restart with --adopt from it", e.Serial())
	}
	if problem != nil {
		r.Problem = problem.Error()
	}
	return r
}
