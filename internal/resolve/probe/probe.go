// Package probe queries a running server and validates what it answers.
package probe

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"viewmerge/internal/dns/validate"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/transport/upstream"
)

// timeout outlasts a proxy's own wait for a dead view, so that its SERVFAIL is seen.
const timeout = 4 * time.Second

// Result is the verdict on one reply.
type Result struct {
	Name  string `json:"name"`
	Type  string `json:"type"`
	Rcode string `json:"rcode"`
	validate.Verdict
}

// Tally counts verdicts.
type Tally struct {
	Secure   int `json:"secure"`
	Insecure int `json:"insecure"`
	Bogus    int `json:"bogus"`
}

// Count adds one.
func (t *Tally) Count(status validate.Status) {
	switch status {
	case validate.Secure:
		t.Secure++
	case validate.Insecure:
		t.Insecure++
	case validate.Bogus:
		t.Bogus++
	}
}

// Report is the outcome of a run.
type Report struct {
	Zone string `json:"zone"`
	Tally
	Results []Result `json:"results"`
}

// Run asks server each question, and judges the replies as of now.
func Run(ctx context.Context, server netip.AddrPort, anchors []wire.Record, questions []wire.Question, now time.Time) (*Report, error) {
	apex := anchors[0].Owner
	for _, q := range questions {
		if !q.Name.Within(apex) {
			return nil, fmt.Errorf("%s is not in the anchor's zone %s; give whole names", q.Name, apex)
		}
	}
	pool, err := upstream.NewPool(upstream.Options{Servers: []netip.AddrPort{server}, Timeout: timeout, Unchecked: true})
	if err != nil {
		return nil, err
	}
	defer pool.Close()
	unreachable := func(err error) error {
		return fmt.Errorf("%s: %w; check the address, and that the server is running", server, err)
	}
	validator, untrusted := validate.New(ctx, apex, anchors, pool.Ask, now)
	if untrusted != nil && !errors.Is(untrusted, validate.ErrUntrusted) {
		return nil, unreachable(untrusted)
	}
	report := &Report{Zone: apex.String(), Results: make([]Result, len(questions))}
	err = parallel.Each(ctx, len(questions), func(i int) error {
		q := questions[i]
		reply, err := pool.Ask(ctx, q.Name, q.Type)
		if err != nil {
			return unreachable(fmt.Errorf("%s %s: %w", q.Name, wire.TypeName(q.Type), err))
		}
		result := Result{Name: q.Name.String(), Type: wire.TypeName(q.Type), Rcode: reply.Rcode.String()}
		if untrusted != nil {
			result.Verdict = validate.Verdict{Status: validate.Bogus, Reason: untrusted.Error()}
		} else {
			result.Verdict = validator.Judge(ctx, q.Name, q.Type, reply)
		}
		report.Results[i] = result
		return nil
	})
	if err != nil {
		return nil, err
	}
	for _, result := range report.Results {
		report.Count(result.Status)
	}
	return report, nil
}
