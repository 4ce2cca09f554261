package parent

import (
	"fmt"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/status"
)

// State judges the answers of all configured servers, and says what is wrong with them.
// One server with a DS decides, since a resolver may ask any. For the same reason,
// the DS is absent only if every server says so.
func State(answers []Answer, namesOurKey func(ds []wire.Record) bool) (state string, problem error) {
	state, problem = status.DSAbsent, FirstError(answers)
	switch {
	case len(answers) == 0:
		state = status.DSUnwatched
	case problem != nil:
		state = status.DSUnknown
	}
	for _, answer := range answers {
		if len(answer.DS) == 0 {
			continue
		}
		if !namesOurKey(answer.DS) {
			return status.DSMismatch, fmt.Errorf("the DS at %s names no key that signs the zone's keys, so the zone is bogus; have it mended", answer.Server)
		}
		state = status.DSPresent
	}
	return state, problem
}

// FirstError names the first server that has given no answer.
func FirstError(answers []Answer) error {
	for _, answer := range answers {
		if answer.Err != nil {
			return fmt.Errorf("%s: %w", answer.Server, answer.Err)
		}
	}
	return nil
}
