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

// Flush sends the queue. It returns how many datagrams failed, and the last error.
func (o *Outbox) Flush(b *Batch, s *Socket) (failed int, err error) {
	failed, err = b.Write(s, o.datagrams)
	o.data, o.datagrams = o.data[:0], o.datagrams[:0]
	return failed, err
}
