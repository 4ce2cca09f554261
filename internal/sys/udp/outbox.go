package udp

// Outbox gathers the datagrams for one socket until the end of a batch. It can
// be reused, and then stops allocating.
type Outbox struct {
	data      []byte
	datagrams []Datagram
}

// Add queues a copy of data.
func (o *Outbox) Add(data []byte, path *Path) {
	start := len(o.data)
	o.data = append(o.data, data...)
	o.datagrams = append(o.datagrams, Datagram{}) // a filled literal would be built on the stack and copied
	added := &o.datagrams[len(o.datagrams)-1]
	added.Data, added.Path = o.data[start:], *path
}

// Len counts the queued datagrams.
func (o *Outbox) Len() int { return len(o.datagrams) }

// Take empties the queue. The datagrams are good until the next Add.
func (o *Outbox) Take() []Datagram {
	queued := o.datagrams
	o.data, o.datagrams = o.data[:0], o.datagrams[:0]
	return queued
}
