package service

import (
	"context"
	"errors"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/control"
	"viewmerge/internal/publish/keeper"
)

// Control talks to the publisher that runs from a configuration.
type Control struct{ control.Client }

// NewControl reads the configuration.
func NewControl(configPath string) (Control, error) {
	c, err := config.LoadPublisher(configPath)
	if err != nil {
		return Control{}, err
	}
	return ControlIn(c.StateDir), nil
}

// ControlIn is for the publisher that has this state directory.
func ControlIn(stateDir string) Control {
	return Control{control.Client{Socket: control.In(stateDir), Daemon: "the publisher of " + stateDir, Command: "publish"}}
}

var errOldPublisher = errors.New("the running publisher is from a release without this command; restart it")

// Keys describes the keys of one zone or, if that is empty, of all.
func (c Control) Keys(ctx context.Context, zone string) ([]ZoneKeys, error) {
	answer, err := c.ask(ctx, request{Request: control.Request{Zone: zone}, ListKeys: true})
	if err == nil && answer.Keys == nil {
		err = errOldPublisher
	}
	return answer.Keys, err
}

// Order has a zone's keys changed. The zone may be empty if there is only one.
func (c Control) Order(ctx context.Context, zone string, order keeper.Order) (*keeper.Result, error) {
	answer, err := c.ask(ctx, request{Request: control.Request{Zone: zone}, Order: &order})
	if err == nil && answer.Result == nil {
		err = errOldPublisher
	}
	return answer.Result, err
}

func (c Control) ask(ctx context.Context, asked request) (response, error) {
	answer, err := control.Ask[response](ctx, c.Client, asked)
	if err != nil {
		return answer, err
	}
	return answer, answer.Err()
}
