// Package loop runs UDP sockets and posted tasks on one goroutine, so that the
// state they share needs no lock.
package loop

import (
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"viewmerge/internal/sys/logging"
	"viewmerge/internal/sys/udp"
)

const (
	// A round takes so many tasks of the backlog, for so long at most.
	backlogPerRound, backlogTime = 64, 500 * time.Microsecond
	// Descriptors is how many a loop has open, beside its sockets.
	Descriptors = 2
)

// Reader is handed each batch from a socket, which is good only during the call.
type Reader func(datagrams []udp.Datagram, err error)

// Poller is a *udp.Poller, or a simulation's stand-in for one.
type Poller interface {
	Add(*udp.Socket) error
	Mute(*udp.Socket)
	Remove(*udp.Socket)
	Wait(pause time.Duration) []*udp.Socket
	Wake()
	Close()
}

// Loop is one event loop. Its methods are for its own goroutine, or for the time
// before Run, unless they say otherwise.
type Loop struct {
	// Batch serves all sockets of the loop.
	Batch *udp.Batch
	// Now is when the present round began.
	Now time.Time
	// Busy says that datagrams have been coming densely.
	Busy bool
	// Pause is how long a busy, dedicated loop sleeps when it has run out of work.
	// Being woken for each datagram would cost more than answering it.
	Pause time.Duration

	log     *slog.Logger
	poller  Poller
	readers map[*udp.Socket]Reader
	running []func()
	load    load

	mu      sync.Mutex
	inbox   []func() // bounded by those who post
	backlog []func() // likewise
	posted  atomic.Bool
	stopped bool
}

// Options describe a loop.
type Options struct {
	BatchSize, MaxSize int    // how many datagrams are read at a time, and how large they may be
	Dedicated          bool   // as for udp.NewPoller
	Poller             Poller // nil for the system's
	Log                *slog.Logger
}

// New makes a loop.
func New(o Options) (*Loop, error) {
	if o.Poller == nil {
		poller, err := udp.NewPoller(o.Dedicated)
		if err != nil {
			return nil, err
		}
		o.Poller = poller
	}
	return &Loop{Batch: udp.NewBatch(o.BatchSize, o.MaxSize), Now: time.Now(), log: o.Log, poller: o.Poller, readers: map[*udp.Socket]Reader{}}, nil
}

// Add takes s over, even if it fails.
func (l *Loop) Add(s *udp.Socket, read Reader) error {
	if err := l.poller.Add(s); err != nil {
		return err
	}
	l.readers[s] = read
	return nil
}

// Mute stops reading s, which can still send.
func (l *Loop) Mute(s *udp.Socket) {
	l.poller.Mute(s)
	delete(l.readers, s)
}

// Remove closes s.
func (l *Loop) Remove(s *udp.Socket) {
	l.poller.Remove(s)
	delete(l.readers, s)
}

// Post has the loop run task, and reports false if it has stopped. Any
// goroutine may call it.
func (l *Loop) Post(task func()) bool { return l.post(&l.inbox, task) }

// PostBacklog is Post for new work that others can make without end. A round takes
// only a few of these tasks, so that they cannot keep the loop from its sockets.
func (l *Loop) PostBacklog(task func()) bool { return l.post(&l.backlog, task) }

func (l *Loop) post(queue *[]func(), task func()) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.stopped {
		return false
	}
	*queue = append(*queue, task)
	if !l.posted.Swap(true) {
		l.poller.Wake()
	}
	return true
}

// Stop makes Run return once the tasks posted so far have run. Any goroutine may call it.
func (l *Loop) Stop() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.stopped {
		l.stopped = true
		l.posted.Store(true)
		l.poller.Wake()
	}
}

// Run serves until Stop, then closes every socket. It calls flush at the end of
// each round. A panic costs only its batch or task.
func (l *Loop) Run(flush func()) {
	defer l.poller.Close()
	for stopped := false; !stopped; {
		var pause time.Duration
		if l.Busy {
			pause = l.Pause
		}
		ready := l.poller.Wait(pause)
		l.Now = time.Now()
		l.load.update(l.Now)
		l.Busy = l.load.busy
		// Servers' sockets are added after clients', and their replies are best taken
		// first: they fill the cache, and make room for new queries.
		for _, s := range slices.Backward(ready) {
			if read := l.readers[s]; read != nil {
				logging.Survive(l.log, func() {
					datagrams, err := l.Batch.Read(s)
					l.load.datagrams += len(datagrams)
					read(datagrams, err)
				})
			}
		}
		if l.posted.Load() {
			stopped = l.runTasks()
		}
		flush()
	}
}

func (l *Loop) runTasks() (stopped bool) {
	l.mu.Lock()
	l.running, l.inbox = l.inbox, l.running[:0]
	stopped = l.stopped
	l.posted.Store(false)
	l.mu.Unlock()
	for i, task := range l.running {
		l.running[i] = nil
		logging.Survive(l.log, task)
	}
	l.runBacklog(stopped)
	return stopped
}

func (l *Loop) runBacklog(toItsEnd bool) {
	started := time.Now()
	for taken := 0; ; taken++ {
		task := l.nextOfBacklog(toItsEnd || taken < backlogPerRound && (taken == 0 || time.Since(started) < backlogTime))
		if task == nil {
			return
		}
		logging.Survive(l.log, task)
	}
}

// nextOfBacklog has the next round come at once, if it leaves a task that may not be taken in this one.
func (l *Loop) nextOfBacklog(mayTake bool) func() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.backlog) == 0 {
		return nil
	}
	if !mayTake {
		l.posted.Store(true)
		l.poller.Wake()
		return nil
	}
	task := l.backlog[0]
	l.backlog[0] = nil
	l.backlog = l.backlog[1:]
	return task
}
