package config

import (
	"fmt"
	"strings"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/zone/guard"
)

const maxMustHave = 1024

// Guard is the keys that say which versions of a file or a transfer are held.
type Guard struct {
	MaxLoss  int      `toml:"max_loss"`
	MustHave []string `toml:"must_have"`

	mustHave []wire.Name `toml:"-"`
}

// DefaultGuard has no key set.
func DefaultGuard() Guard { return Guard{MaxLoss: guard.DefaultMaxLoss} }

// Limits is for a Guard that has been checked.
func (g *Guard) Limits() guard.Limits { return guard.Limits{MaxLoss: g.MaxLoss, MustHave: g.mustHave} }

func (g *Guard) check(key string, apex wire.Name) error {
	if err := g.PlaceNames(apex); err != nil {
		return fmt.Errorf("%s.must_have: %w", key, err)
	}
	return inRange(key+".max_loss", g.MaxLoss, 0, 100)
}

// checkUnused refuses a key that would seem to protect a view, and do nothing.
func (g *Guard) checkUnused(key string) error {
	const advice = "applies only to a mirror or a file; add primaries, or remove it"
	switch {
	case g.MaxLoss != guard.DefaultMaxLoss:
		return fmt.Errorf("%s.max_loss: %s", key, advice)
	case len(g.MustHave) > 0:
		return fmt.Errorf("%s.must_have: %s", key, advice)
	}
	return nil
}

// PlaceNames checks MustHave. A name that ends with neither a dot nor the zone's name is below the zone.
func (g *Guard) PlaceNames(apex wire.Name) error {
	if len(g.MustHave) > maxMustHave {
		return fmt.Errorf("has %d names; give at most %d", len(g.MustHave), maxMustHave)
	}
	g.mustHave = nil
	for _, text := range g.MustHave {
		name, err := wire.ParseTypedName(text)
		if text == "@" {
			name = apex
		}
		if err == nil && !name.Within(apex) && !strings.HasSuffix(strings.TrimSpace(text), ".") {
			name, err = wire.ParseName(name.String() + apex.String())
		}
		switch {
		case err != nil:
			return err
		case !name.Within(apex):
			return fmt.Errorf("%s is not in the zone %s", name, apex)
		}
		g.mustHave = append(g.mustHave, name)
	}
	return nil
}
