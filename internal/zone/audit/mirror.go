package audit

import (
	"fmt"

	"viewmerge/internal/zone/source"
)

// checkMirror does nothing if report is nil.
func (a *auditor) checkMirror(view string, report *source.Report) {
	if report == nil {
		return
	}
	apex := a.secure.Apex()
	switch {
	case report.Held != "":
		a.found(mirrorHeld, apex, fmt.Sprintf("the %s view is held: %s", view, report.Held))
	case report.State != source.Current:
		a.found(mirrorStale, apex, fmt.Sprintf("the %s view's copy is %s: %s", view, report.State, report.Problem))
	}
	for _, p := range report.Primaries {
		if p.Problem != "" {
			a.found(primaryProblem, apex, fmt.Sprintf("the %s view's primary %s: %s", view, p.Address, p.Problem))
		}
	}
}
