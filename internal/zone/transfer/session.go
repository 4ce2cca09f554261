package zonefile

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
)

// session is a TCP connection to a zone's server, for one query and its reply.
type session struct {
	conn net.Conn
	in   *bufio.Reader
	apex wire.Name
	key  *TSIGKey // may be nil

	query    wire.Query
	verifier *tsig.Verifier // nil without a key
	packet   []byte
	message  wire.Message
}

func (s *session) ask(qtype uint16) error {
	s.query = wire.NewQuery(s.apex, qtype, false)
	s.query.ID = uint16(rand.Uint32())
	s.query.EDNS = false // it adds nothing over TCP, and old servers refuse it
	packet := s.query.Append(nil)
	if s.key != nil {
		packet, s.verifier = s.key.Sign(packet, time.Now())
	}
	if err := s.conn.SetWriteDeadline(time.Now().Add(dialTimeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(wire.AppendFrame(nil, packet))
	return err
}

// receive returns the reply's next message, which is good until the next call. It
// comes with tsig.ErrUnsigned too.
func (s *session) receive(timeout time.Duration) (*wire.Message, error) {
	err := s.conn.SetReadDeadline(time.Now().Add(timeout))
	if err != nil {
		return nil, err
	}
	s.packet, err = wire.ReadFrame(s.in, s.packet)
	if err != nil {
		return nil, err
	}
	m := &s.message
	if err := m.Parse(s.packet); err != nil {
		return nil, fmt.Errorf("the server has sent a malformed message: %w", err)
	}
	// A later message need not repeat the question (RFC 5936 2.2.1).
	sameQuestion := m.Question.Name == nil || m.Question.Name.Equal(s.apex)
	switch {
	case m.ID != s.query.ID || m.Flags&wire.FlagQR == 0 || !sameQuestion:
		return nil, errors.New("the server has sent a message that does not answer the query")
	case m.Rcode != wire.NoError:
		// This comes first, since a server does not sign what it refuses for want of a key.
		return nil, fmt.Errorf("the server answered %s: %w", m.Rcode, s.explainRefusal())
	case s.verifier != nil:
		return m, s.verifier.Verify(m, s.packet, time.Now())
	}
	return m, nil
}

// explainRefusal says what to look at. Servers differ in which code they give for what.
func (s *session) explainRefusal() error {
	client := "this address without a TSIG key (--tsig gives one)"
	if s.key != nil {
		if err := s.key.Refusal(&s.message, s.packet); err != nil {
			return err
		}
		client = fmt.Sprintf("this address with the TSIG key %s", s.key.Name)
	}
	switch s.message.Rcode {
	case wire.NotAuth, wire.NXDomain:
		return fmt.Errorf("it is not authoritative for %s, or will not say; check the zone's name, and then that its transfer rules allow %s", s.apex, client)
	case wire.Refused:
		return fmt.Errorf("the query was refused; check that its transfer rules allow %s, and that it has the zone %s", client, s.apex)
	case wire.ServFail:
		return fmt.Errorf("it may have failed to load %s, or its copy may have expired; see its log", s.apex)
	}
	return errors.New("check that it is an authoritative server that offers transfers")
}
