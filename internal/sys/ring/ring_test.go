package ring

import (
	"bytes"
	"encoding/binary"
	"hash/maphash"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
)

func TestReadersNeverSeeAnEntryThatIsBeingOverwritten(t *testing.T) {
	var r Ring
	r.Init(make([]atomic.Uint64, 16<<10), 8<<10)
	for i := range r.shards {
		r.shards[i].head.Store(positionMask - 5000) // so that positions run out on the way
	}
	seed := maphash.MakeSeed()
	var hits atomic.Int64
	var workers sync.WaitGroup
	for worker := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(worker, 0))
			for range 30_000 {
				n := random.IntN(1500)
				id := binary.BigEndian.AppendUint16(nil, uint16(n))
				k, want := Key{Hash: maphash.Bytes(seed, id), ID: id}, bytes.Repeat(id, 1+n%150)
				var got Entry
				if !r.Get(new([]byte), &k, &got) {
					r.Put(&k, &Entry{Content: want}, true)
					continue
				}
				hits.Add(1)
				if !bytes.Equal(got.Content, want) {
					t.Errorf("key %d has the value %x", n, got.Content)
					return
				}
			}
		})
	}
	workers.Wait()
	if hits.Load() < 10_000 {
		t.Errorf("only %d hits", hits.Load())
	}
}
