package transfer

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"time"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
)

const (
	// maxEmptyMessages keeps a server from holding a transfer open with nothing.
	maxEmptyMessages = 100
	recordFixedSize  = 10
)

// session is a connection to a zone's server, for one query and its reply.
type session struct {
	*Client
	conn     net.Conn
	stream   *bufio.Reader // nil over UDP
	patience time.Duration // for the next message

	query    wire.Query
	verifier *tsig.Verifier // nil without a key
	packet   []byte
	message  wire.Message

	unread []wire.Record // of message
	empty  int           // messages
	octets int64         // of the records so far, without compression

	foreign wire.Name
}

// ask sends the query. An IXFR's has the SOA that the client has (RFC 1995 3).
func (s *session) ask(qtype uint16, soa *wire.Record) error {
	return s.send(s.packQuery(qtype, soa))
}

func (s *session) packQuery(qtype uint16, soa *wire.Record) []byte {
	s.newQuery(qtype)
	packet := s.query.Append(nil)
	if soa != nil {
		packet = wire.AppendRecord(packet, wire.Authority, soa)
	}
	return packet
}

func (s *session) newQuery(qtype uint16) {
	s.query = wire.NewQuery(s.Apex, qtype, false)
	s.query.ID = uint16(rand.Uint32())
	s.query.EDNS = false // old servers refuse it, and only a serial check needs it
}

func (s *session) send(packet []byte) error {
	if s.Key != nil {
		packet, s.verifier = s.Key.Sign(packet, time.Now())
	}
	if s.stream != nil {
		packet = wire.AppendFrame(nil, packet)
	}
	if err := s.conn.SetWriteDeadline(time.Now().Add(connectTimeout)); err != nil {
		return err
	}
	_, err := s.conn.Write(packet)
	return err
}

// readError means that no message came.
type readError struct{ error }

func (e readError) Unwrap() error { return e.error }

// refusal is a reply with an error code.
type refusal struct {
	rcode  wire.Rcode
	advice error
}

func (r refusal) Error() string { return fmt.Sprintf("the server answered %s: %v", r.rcode, r.advice) }

func (s *session) read() (err error) {
	if err := s.conn.SetReadDeadline(time.Now().Add(s.patience)); err != nil {
		return err
	}
	if s.stream != nil {
		s.packet, err = wire.ReadFrame(s.stream, s.packet)
		return err
	}
	s.packet = make([]byte, wire.MaxUDPSize)
	size, err := s.conn.Read(s.packet)
	s.packet = s.packet[:size]
	return err
}

// receive returns the reply's next message, which is good until the next call. It
// comes with tsig.ErrUnsigned too.
func (s *session) receive() (*wire.Message, error) {
	if err := s.read(); err != nil {
		return nil, readError{err}
	}
	m := &s.message
	if err := m.Parse(s.packet); err != nil {
		return nil, fmt.Errorf("the server has sent a malformed message: %w", err)
	}
	// A later message need not repeat the question (RFC 5936 2.2.1).
	sameQuestion := m.Question.Name == nil || m.Question.Name.Equal(s.Apex)
	switch {
	case m.ID != s.query.ID || m.Flags&wire.FlagQR == 0 || !sameQuestion:
		return nil, errors.New("the server has sent a message that does not answer the query")
	case m.Rcode != wire.NoError:
		// This comes first, since a server does not sign what it refuses for want of a key.
		return nil, refusal{m.Rcode, s.explainRefusal()}
	case m.Flags&wire.FlagTC != 0:
		return nil, errors.New("the server has truncated a message")
	case s.verifier != nil:
		return m, s.verifier.Verify(m, s.packet, time.Now())
	}
	return m, nil
}

// next returns the next record of a transfer, with its data as it came. It is good
// until the next call, and authentic only once end has returned no error.
func (s *session) next() (*wire.Record, error) {
	for {
		r, err := s.nextOfAnyZone()
		if err != nil || r.Owner.Within(s.Apex) {
			return r, err
		}
		// Some primaries add foreign glue, and BIND, Knot and NSD ignore it.
		if s.foreign == nil {
			s.foreign = slices.Clone(r.Owner)
		}
	}
}

func (s *session) nextOfAnyZone() (*wire.Record, error) {
	for len(s.unread) == 0 {
		if err := s.nextMessage(); err != nil {
			return nil, err
		}
	}
	r := &s.unread[0]
	s.unread = s.unread[1:]
	s.octets += int64(len(r.Owner) + recordFixedSize + len(r.Data))
	if s.MaxSize > 0 && s.octets > s.MaxSize {
		return nil, s.tooLarge()
	}
	return r, nil
}

func (s *session) nextMessage() error {
	message, err := s.receive()
	if errors.As(err, new(readError)) {
		return fmt.Errorf("the transfer was cut short before its closing SOA: %w", err)
	} else if err != nil {
		return err
	}
	s.unread = message.Section(wire.Answer)
	if s.octets == 0 && (len(s.unread) == 0 || !s.isSOA(&s.unread[0])) {
		return fmt.Errorf("the reply does not start with the SOA of %s; check the zone's name, and that the server has it", s.Apex)
	}
	if len(s.unread) == 0 {
		s.empty++
	}
	if s.empty > maxEmptyMessages {
		return fmt.Errorf("more than %d messages of the transfer have no record", maxEmptyMessages)
	}
	return nil
}

func (s *session) isSOA(r *wire.Record) bool { return r.Type == wire.TypeSOA && r.Owner.Equal(s.Apex) }

// end is called after the closing SOA.
func (s *session) end() error {
	if len(s.unread) > 0 {
		return errors.New("there are records after the closing SOA")
	}
	if s.verifier != nil && !s.verifier.Settled() {
		return errors.New("the last message of the transfer has no TSIG")
	}
	return nil
}

// explainRefusal says what to look at. Servers differ in which code they give for what.
func (s *session) explainRefusal() error {
	client := fmt.Sprintf("this address without a TSIG key (%s gives one)", s.KeySetting)
	if s.Key != nil {
		if err := s.Key.Refusal(&s.message, s.packet); err != nil {
			return err
		}
		client = fmt.Sprintf("this address with the TSIG key %s", s.Key.Name)
	}
	switch s.message.Rcode {
	case wire.NotAuth, wire.NXDomain:
		return fmt.Errorf("it is not authoritative for %s, or will not say; check the zone's name, and then that its transfer rules allow %s", s.Apex, client)
	case wire.Refused:
		return fmt.Errorf("the query was refused; check that its transfer rules allow %s, and that it has the zone %s", client, s.Apex)
	case wire.ServFail:
		return fmt.Errorf("it may have failed to load %s, or its copy may have expired; see its log", s.Apex)
	}
	return errors.New("check that it is an authoritative server that offers transfers")
}
