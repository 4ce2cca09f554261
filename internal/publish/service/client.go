package service

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/publish/keeper"
	"viewmerge/internal/publish/pipeline"
)

// Control talks to the publisher that runs from a configuration.
type Control struct{ stateDir string }

// NewControl reads the configuration.
func NewControl(configPath string) (Control, error) {
	c, err := config.LoadPublisher(configPath)
	if err != nil {
		return Control{}, err
	}
	return Control{c.StateDir}, nil
}

// Held lists the versions that are held, of one zone or, if that is empty, of all.
func (c Control) Held(ctx context.Context, zone string) ([]pipeline.Held, error) {
	answer, err := c.ask(ctx, request{Zone: zone})
	return answer.Held, err
}

// Approve lets one of them through, and returns its serial.
func (c Control) Approve(ctx context.Context, held *pipeline.Held, skipVeto bool) (uint32, error) {
	answer, err := c.ask(ctx, request{Zone: held.Zone, ID: held.ID, SkipVeto: skipVeto})
	return answer.Serial, err
}

var errOldPublisher = errors.New("the running publisher is from a release without this command; restart it")

// Keys describes the keys of one zone or, if that is empty, of all.
func (c Control) Keys(ctx context.Context, zone string) ([]ZoneKeys, error) {
	answer, err := c.ask(ctx, request{Zone: zone, ListKeys: true})
	if err == nil && answer.Keys == nil {
		err = errOldPublisher
	}
	return answer.Keys, err
}

// Order has a zone's keys changed. The zone may be empty if there is only one.
func (c Control) Order(ctx context.Context, zone string, order keeper.Order) (*keeper.Result, error) {
	answer, err := c.ask(ctx, request{Zone: zone, Order: &order})
	if err == nil && answer.Result == nil {
		err = errOldPublisher
	}
	return answer.Result, err
}

func (c Control) ask(ctx context.Context, asked request) (answer response, err error) {
	var conn net.Conn
	err = withSocketAddress(c.stateDir, func(address *net.UnixAddr) error {
		conn, err = new(net.Dialer).DialContext(ctx, address.Net, address.Name)
		return err
	})
	if err != nil {
		return answer, fmt.Errorf("cannot reach the publisher of %s: %w; is viewmerge publish running, and is this its user or root?", c.stateDir, err)
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	err = json.NewEncoder(conn).Encode(asked)
	if err == nil {
		err = json.NewDecoder(io.LimitReader(conn, maxResponseSize)).Decode(&answer)
	}
	switch {
	case err != nil:
		return answer, fmt.Errorf("the publisher has not answered: %w; viewmerge status shows where it stands", err)
	case answer.Error != "":
		return answer, errors.New(answer.Error)
	}
	return answer, nil
}
