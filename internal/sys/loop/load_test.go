package loop

import (
	"testing"
	"time"
)

func TestOnlyADenseWindowMakesALoopBusy(t *testing.T) {
	now := time.Now()
	l := load{since: now}
	for i, step := range []struct {
		datagrams int
		elapsed   time.Duration
		busy      bool
	}{
		{399, loadWindow, false},
		{400, loadWindow / 2, false}, // the window is not over
		{0, loadWindow / 2, true},
		{0, loadWindow / 2, true},
		{1000, time.Second, false}, // one burst, then silence
	} {
		l.datagrams += step.datagrams
		now = now.Add(step.elapsed)
		l.update(now)
		if l.busy != step.busy {
			t.Errorf("step %d: busy is %t", i, l.busy)
		}
	}
}
