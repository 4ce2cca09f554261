package service

import (
	"context"
	"errors"
	"fmt"

	"viewmerge/internal/operate/control"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/publish/keeper"
)

// request is one of viewmerge approve or, with its own fields, of viewmerge keys.
type request struct {
	control.Request
	ListKeys bool          `json:"list_keys,omitempty"`
	Order    *keeper.Order `json:"order,omitempty"`
}

type response struct {
	control.Response
	Keys   []ZoneKeys     `json:"keys,omitempty"`
	Result *keeper.Result `json:"result,omitempty"`
}

// ZoneKeys are the keys of one zone.
type ZoneKeys struct {
	Zone string `json:"zone"`
	status.Keys
}

// serveControl comes after the archive's lock, which shows that no other process has the socket.
func (s *Service) serveControl(ctx context.Context) error {
	stop, err := control.Serve(control.In(s.config.StateDir), s.answerControl)
	if err != nil {
		return fmt.Errorf("state_dir: cannot make the socket for viewmerge approve and keys: %w", err)
	}
	s.running.Go(func() {
		<-ctx.Done()
		stop()
	})
	return nil
}

func (s *Service) answerControl(ctx context.Context, asked request) response {
	if asked.Order == nil && !asked.ListKeys {
		return response{Response: control.Answer(ctx, s.zones, asked.Request)}
	}
	answer, err := s.answerForKeys(ctx, asked)
	if err != nil {
		answer.Response = control.Failure(err)
	}
	return answer
}

func (s *Service) answerForKeys(ctx context.Context, asked request) (answer response, err error) {
	zones, err := control.Select(s.zones, asked.Zone)
	switch {
	case err != nil:
		return answer, err
	case asked.Order != nil && len(zones) > 1:
		return answer, errors.New("the publisher has several zones; name one with --zone")
	case asked.Order != nil:
		answer.Result = new(keeper.Result)
		*answer.Result, err = zones[0].Keys(ctx, asked.Order)
		return answer, err
	}
	for _, z := range zones {
		answer.Keys = append(answer.Keys, ZoneKeys{Zone: z.Name(), Keys: z.Report().Keys})
	}
	return answer, nil
}
