//go:build !portable

package udp

import "slices"

// maxSegments is what every kernel with UDP_SEGMENT takes in one send.
const maxSegments = 64

// grouper orders datagrams so that few sends carry them. One send takes
// datagrams of one size and then one that is shorter, which is best taken from
// the rarest size, since that may then need no send of its own.
type grouper struct {
	sizes   []sizeClass // from the largest down
	older   []int32     // for each datagram, the one before it of the same size
	ordered [][]byte
}

type sizeClass struct {
	size, count int
	newest      int32
}

// order moves only the data, which is all that counts on a connected socket.
func (g *grouper) order(datagrams []Datagram) {
	g.sizes = g.sizes[:0]
	g.older = g.older[:0]
	g.ordered = g.ordered[:0]
	for i := range datagrams {
		size, at := len(datagrams[i].Data), 0
		for at < len(g.sizes) && g.sizes[at].size > size {
			at++
		}
		if at == len(g.sizes) || g.sizes[at].size != size {
			g.sizes = slices.Insert(g.sizes, at, sizeClass{size: size})
		}
		class := &g.sizes[at]
		g.older = append(g.older, class.newest)
		class.newest = int32(i)
		class.count++
	}
	for i := range g.sizes {
		if g.sizes[i].count == 0 {
			continue
		}
		for g.sizes[i].count > 0 {
			g.take(datagrams, &g.sizes[i])
		}
		if shorter := rarest(g.sizes[i+1:]); shorter != nil {
			g.take(datagrams, shorter)
		}
	}
	for i, data := range g.ordered {
		datagrams[i].Data = data
	}
}

func (g *grouper) take(datagrams []Datagram, class *sizeClass) {
	g.ordered = append(g.ordered, datagrams[class.newest].Data)
	class.newest, class.count = g.older[class.newest], class.count-1
}

func rarest(sizes []sizeClass) (best *sizeClass) {
	for i := range sizes {
		if class := &sizes[i]; class.count > 0 && (best == nil || class.count < best.count) {
			best = class
		}
	}
	return best
}
