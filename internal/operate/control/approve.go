package control

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"viewmerge/internal/operate/status"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/guard"
)

// bindEvery is for a socket that the daemon's predecessor still has.
const bindEvery = time.Second

// Held is a version that is held, as the operator is shown it.
type Held struct {
	status.Hold
	Zone       string   `json:"zone"`
	View       string   `json:"view,omitempty"` // of a proxy
	ID         string   `json:"id"`
	Difference []string `json:"difference"`
	// ProxiesMayHold says that the guard of a proxy which gets the version may object too.
	ProxiesMayHold bool `json:"proxies_may_hold,omitempty"`
}

// Holder is whatever holds versions of one zone.
type Holder interface {
	Name() string
	Held(ctx context.Context) ([]Held, error)
	// Approve returns guard.ErrNotHeld for an ID that is not its own.
	Approve(ctx context.Context, id string, skipVeto bool) (serial uint32, err error)
}

// Request asks what is held. With an ID it approves that.
type Request struct {
	Zone     string `json:"zone,omitempty"`
	ID       string `json:"id,omitempty"`
	SkipVeto bool   `json:"skip_veto,omitempty"`
}

// Response answers a Request.
type Response struct {
	Held   []Held `json:"held,omitempty"`
	Serial uint32 `json:"serial,omitempty"`
	Error  string `json:"error,omitempty"`
}

// Failure is the response for an error.
func Failure(err error) Response { return Response{Error: err.Error()} }

// Err is nil unless r is a Failure.
func (r *Response) Err() error {
	if r.Error == "" {
		return nil
	}
	return errors.New(r.Error)
}

// Select keeps those of a zone, or all if it is empty.
func Select[H Holder](all []H, zone string) ([]H, error) {
	selected := slices.DeleteFunc(slices.Clone(all), func(h H) bool { return zone != "" && h.Name() != zone })
	if zone != "" && len(selected) == 0 {
		return nil, fmt.Errorf("the running process has no zone %s", zone)
	}
	return selected, nil
}

// Answer carries out a request.
func Answer[H Holder](ctx context.Context, all []H, asked Request) (answer Response) {
	holders, err := Select(all, asked.Zone)
	if err != nil {
		return Failure(err)
	}
	if asked.ID != "" {
		return approve(ctx, holders, asked)
	}
	for _, holder := range holders {
		held, err := holder.Held(ctx)
		if err != nil {
			return Failure(err)
		}
		answer.Held = append(answer.Held, held...)
	}
	return answer
}

func approve[H Holder](ctx context.Context, holders []H, asked Request) Response {
	for _, holder := range holders {
		serial, err := holder.Approve(ctx, asked.ID, asked.SkipVeto)
		if err == nil {
			return Response{Serial: serial}
		} else if !errors.Is(err, guard.ErrNotHeld) {
			return Failure(err)
		}
	}
	return Failure(guard.ErrNotHeld)
}

// ServeApprovals is for a daemon that runs on without its socket. It binds that as soon as it can.
func ServeApprovals[H Holder](s Socket, holders func() []H, log *slog.Logger) (stop func()) {
	answer := func(ctx context.Context, asked Request) Response { return Answer(ctx, holders(), asked) }
	stop, err := Serve(s, answer)
	if err == nil {
		return stop
	}
	if errors.Is(err, ErrNoSocket) {
		return func() {}
	}
	log.Warn("viewmerge approve cannot reach this process until its socket is free", "error", err)
	ctx, cancel := context.WithCancel(context.Background())
	var binding sync.WaitGroup
	binding.Go(func() {
		for parallel.Sleep(ctx, bindEvery) {
			if stopServing, err := Serve(s, answer); err == nil {
				<-ctx.Done()
				stopServing()
			}
		}
	})
	return func() {
		cancel()
		binding.Wait()
	}
}

// Held lists the versions that are held, of one zone or, if that is empty, of all.
func (c Client) Held(ctx context.Context, zone string) ([]Held, error) {
	answer, err := c.ask(ctx, Request{Zone: zone})
	return answer.Held, err
}

// Approve lets one of them through, and returns its serial.
func (c Client) Approve(ctx context.Context, held *Held, skipVeto bool) (uint32, error) {
	answer, err := c.ask(ctx, Request{Zone: held.Zone, ID: held.ID, SkipVeto: skipVeto})
	return answer.Serial, err
}

func (c Client) ask(ctx context.Context, asked Request) (Response, error) {
	answer, err := Ask[Response](ctx, c, asked)
	if err != nil {
		return answer, err
	}
	return answer, answer.Err()
}
