package loop_test

import (
	"log/slog"
	"strings"
	"testing"

	"viewmerge/internal/sys/loop"
	"viewmerge/test/dnstest"
)

func TestTasksRunInOrderPastAPanicUntilStop(t *testing.T) {
	var log strings.Builder
	l, ran := dnstest.Must(loop.New(loop.Options{BatchSize: 1, MaxSize: 512, Log: slog.New(slog.NewTextHandler(&log, nil))})), ""
	l.Post(func() { ran += "a" })
	l.Post(func() { panic("broken") })
	l.Post(func() { ran += "b" })
	l.Stop()
	late := l.Post(func() { ran += "c" })
	l.Run(func() { ran += "." })
	dnstest.WantText(t, log.String(), "broken")
	if ran != "ab." || late {
		t.Errorf("ran %q; a task was taken after Stop: %t", ran, late)
	}
}
