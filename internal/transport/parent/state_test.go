package parent

import (
	"errors"
	"testing"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
)

func TestState(t *testing.T) {
	var (
		without = Answer{}
		silent  = Answer{Err: errors.New("timeout")}
		ours    = Answer{DS: []wire.Record{{Data: []byte("ours")}}}
		foreign = Answer{DS: []wire.Record{{Data: []byte("foreign")}}}
	)
	isOurs := func(ds []wire.Record) bool { return string(ds[0].Data) == "ours" }
	for name, c := range map[string]struct {
		answers    []Answer
		state      string
		hasProblem bool
	}{
		"no servers":            {nil, status.DSUnwatched, false},
		"all deny":              {[]Answer{without, without}, status.DSAbsent, false},
		"one is silent":         {[]Answer{without, silent}, status.DSUnknown, true},
		"one has it":            {[]Answer{ours, without}, status.DSPresent, false},
		"one has it, one mute":  {[]Answer{silent, ours}, status.DSPresent, true},
		"the first has another": {[]Answer{foreign, ours}, status.DSMismatch, true},
		"the last has another":  {[]Answer{ours, silent, foreign}, status.DSMismatch, true},
	} {
		if state, problem := State(c.answers, isOurs); state != c.state || (problem != nil) != c.hasProblem {
			t.Errorf("%s: got %s with problem %v, want %s (a problem: %t)", name, state, problem, c.state, c.hasProblem)
		}
	}
}
