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

// auditor looks at the whole zone in the background, for faults that no single change shows.
type auditor struct {
	result   chan error // nil unless one is under way
	last     time.Time
	isPassed bool
}

// collect returns the verdict of an audit that has just ended.
func (a *auditor) collect(now time.Time) (hasEnded bool, verdict error) {
	select {
	case verdict = <-a.result:
		*a = auditor{last: now, isPassed: verdict == nil}
		return true, verdict
	default:
		return false, nil
	}
}

func (a *auditor) isDue(interval time.Duration, now time.Time) bool {
	if a.last.IsZero() || now.Before(a.last) {
		a.last = now
	}
	if !a.isPassed {
		interval = min(interval, firstAudit)
	}
	return a.result == nil && now.Sub(a.last) >= interval
}

// audit is not for a batch, whose outlet reads each version back.
func (p *Pipeline) audit() {
	if hasEnded, verdict := p.auditor.collect(p.clock.Now); hasEnded && p.ctx.Err() == nil {
		p.noteAudit(verdict)
	}
	if p.options.IsBatch || !p.auditor.isDue(p.applied.AuditInterval.Duration, p.clock.Now) {
		return
	}
	result, e, now := make(chan error, 1), p.current(), p.clock.Latest
	p.auditor.result = result
	p.running.Go(func() { result <- auditEdition(p.ctx, e, now) })
}

func (p *Pipeline) noteAudit(err error) {
	if err == nil {
		p.report.noteAudit(time.Now())
	} else {
		err = fmt.Errorf("the published zone has failed its audit, and is signed anew: %w", err)
		p.phase = distrusted
	}
	p.report.setProblem(status.ProblemAudit, err)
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
