package proxy

import (
	"bytes"
	"hash/maphash"
	"math/bits"
	"sync"
)

var flightSeed = maphash.MakeSeed()

// flights lets identical cache misses share one back-end query, across workers.
// It holds at most the queries in flight.
type flights []flightShard

type flightShard struct {
	mu      sync.Mutex
	leaders map[uint64]*query
	_       [48]byte // a cache line for each shard
}

// newFlights makes enough shards that workers seldom meet, and few enough to stay warm.
func newFlights(workers int) flights { return make(flights, 1<<bits.Len(uint(4*(workers-1)))) }

func (f flights) shard(key uint64) *flightShard { return &f[key&uint64(len(f)-1)] }

// join makes q follow an identical miss. If there is none, q leads, and it reports false.
func (f flights) join(q *query) bool {
	r := &q.request
	q.flightKey = maphash.Bytes(flightSeed, r.Name) + r.Generation<<17 + uint64(r.Type)<<1
	if r.DO {
		q.flightKey++
	}
	shard := f.shard(q.flightKey)
	shard.mu.Lock()
	defer shard.mu.Unlock()
	leader := shard.leaders[q.flightKey]
	if leader == nil {
		if shard.leaders == nil {
			shard.leaders = map[uint64]*query{}
		}
		shard.leaders[q.flightKey], q.leads = q, true
		return false
	}
	// Another question can have the same key. Then q asks by itself.
	if theirs := &leader.request; theirs.Generation != r.Generation || theirs.Type != r.Type || theirs.DO != r.DO || !bytes.Equal(theirs.Name, r.Name) {
		return false
	}
	q.next = leader.followers
	leader.followers = q
	return true
}

// land hands the leader's reply to its followers.
func (f flights) land(leader *query, reply []byte, err error) {
	shard := f.shard(leader.flightKey)
	shard.mu.Lock()
	delete(shard.leaders, leader.flightKey)
	next := leader.followers
	leader.followers, leader.leads = nil, false
	shard.mu.Unlock()

	var copied []byte
	for next != nil {
		follower := next
		next = follower.next
		if follower.worker == leader.worker {
			follower.resume(reply, nil, err)
			continue
		}
		if copied == nil {
			copied = bytes.Clone(reply)
		}
		follower.resumeOnItsWorker(copied, err)
	}
}

func (q *query) resumeOnItsWorker(packet []byte, err error) {
	q.worker.Loop.Post(func() { q.resume(packet, nil, err) })
}
