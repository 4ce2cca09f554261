package pipeline

import (
	"context"
	"errors"
	"fmt"
	"time"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/zone/audit"
	"viewmerge/internal/zone/edition"
	"viewmerge/internal/zone/split"
)

// firstAudit is how long after a start, or after a failed audit, the zone is audited.
const firstAudit = time.Minute

// auditing looks at the whole zone in the background, for faults that no single change shows.
type auditing struct {
	result   chan error // nil unless one is under way
	last     time.Time
	isPassed bool
}

func (z *Zone) audit() {
	a, now, latest := &z.auditing, z.time.Now, z.time.Latest
	select {
	case err := <-a.result:
		*a = auditing{last: now, isPassed: err == nil}
		z.noteAudit(err)
	default:
	}
	if a.last.IsZero() || now.Before(a.last) {
		a.last = now
	}
	pause := z.applied.AuditInterval.Duration
	if !a.isPassed {
		pause = min(pause, firstAudit)
	}
	if a.result != nil || now.Sub(a.last) < pause {
		return
	}
	result, e := make(chan error, 1), z.current()
	a.result = result
	z.running.Go(func() { result <- auditEdition(z.ctx, e, latest) })
}

func (z *Zone) noteAudit(err error) {
	switch {
	case z.ctx.Err() != nil:
		return
	case err == nil:
		z.board.noteAudit(time.Now())
	default:
		err = fmt.Errorf("the published zone has failed its audit, and is signed anew: %w", err)
		z.view = nil
		z.signed = nil
		z.distrusted = true
	}
	z.board.setProblem(status.ProblemAudit, err)
}

func auditEdition(ctx context.Context, e *edition.Edition, now time.Time) error {
	gate := audit.Gate{OneCore: true}
	if err := gate.CheckZone(ctx, e.Secure, now); err != nil {
		return err
	}
	fresh, err := split.Split(e.Source, nil)
	if err != nil {
		return err
	}
	signersOwn := []uint16{
		wire.TypeSOA, wire.TypeRRSIG, wire.TypeNSEC, wire.TypeNSEC3, wire.TypeNSEC3PARAM,
		wire.TypeDNSKEY, wire.TypeCDS, wire.TypeCDNSKEY, wire.TypeZONEMD,
	}
	if !fresh.Zone.Equal(e.Secure, signersOwn...) {
		return errors.New("its secure view is not that of its source")
	}
	return nil
}
