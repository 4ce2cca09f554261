package handout

import (
	"errors"
	"log/slog"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/archive"
	"viewmerge/internal/zone/edition"
)

// transfer sends the differences or, if they are nil, the whole form.
func (x *exchange) transfer(e *edition.Edition, form edition.Form, differences archive.Differences) error {
	out := stream{exchange: x}
	result, level := sentIXFR, slog.LevelDebug
	var err error
	if differences != nil {
		err = out.sendDifferences(e, differences)
	}
	// While nothing has left, the whole zone can still take their place.
	if differences == nil || errors.As(err, new(archive.JournalError)) && out.messages == 0 {
		result, level = sentAXFR, slog.LevelInfo
		err = out.sendWhole(e, form)
	}
	log := x.server.log.With("zone", e.Secure.Apex().String(), "client", x.client, "gets", form, "serial", e.Serial())
	if err != nil {
		x.zone.count(failed)
		log.Warn("a transfer has failed", "cause", err)
		return err
	}
	x.zone.count(result)
	x.zone.noteTransfer(x.client, form, e.Serial())
	log.Log(x.server.ctx, level, "handed out", "kind", result)
	return nil
}

// stream is the messages of one transfer.
type stream struct {
	*exchange
	message  wire.TransferMessage
	messages int
}

func (s *stream) sendDifferences(e *edition.Edition, differences archive.Differences) error {
	s.message.Begin(&s.query)
	s.message.Add(new(e.Secure.SOA()))
	if err := differences(s.add); err != nil {
		return err
	}
	return s.finish(e)
}

func (s *stream) sendWhole(e *edition.Edition, form edition.Form) error {
	s.message.Begin(&s.query)
	for r := range e.Records(form) {
		if err := s.add(r); err != nil {
			return err
		}
	}
	return s.finish(e)
}

func (s *stream) add(r wire.Record) error {
	if !s.message.Takes(&r) {
		s.messages++
		if err := s.sendSigned(s.message.End()); err != nil {
			return err
		}
		s.message.Begin(&s.query)
	}
	s.message.Add(&r)
	return nil
}

func (s *stream) finish(e *edition.Edition) error {
	if err := s.add(e.Secure.SOA()); err != nil {
		return err
	}
	return s.sendSigned(s.message.End())
}
