package simnet

import (
	"errors"
	"time"

	"viewmerge/internal/sys/udp"
)

// taskPoller is the poller of a loop whose datagrams all come as posted tasks.
type taskPoller chan struct{}

func (p taskPoller) Wait(time.Duration) []*udp.Socket {
	<-p
	return nil
}

func (p taskPoller) Wake() {
	select {
	case p <- struct{}{}:
	default:
	}
}

func (taskPoller) Add(*udp.Socket) error { return errors.ErrUnsupported }
func (taskPoller) Mute(*udp.Socket)      {}
func (taskPoller) Remove(*udp.Socket)    {}
func (taskPoller) Close()                {}
