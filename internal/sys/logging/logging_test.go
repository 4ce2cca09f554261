package logging_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"viewmerge/internal/sys/logging"
	"viewmerge/test/dnstest"
)

func TestWarningsAreLimitedAndEscaped(t *testing.T) {
	for _, format := range []string{"text", "json"} {
		var out strings.Builder
		log, now := logging.Limited(logging.New(&out, format, slog.LevelInfo)).With("name", "a\nb"), time.Now()
		for i := range 101 {
			dnstest.Check(t, log.Handler().Handle(t.Context(), slog.NewRecord(now.Add(time.Duration(i/100)*time.Second), slog.LevelWarn, "flood", 0)))
		}
		log.Warn("other")
		if lines := strings.Count(out.String(), "\n"); lines != 22 {
			t.Errorf("%s: %d lines", format, lines)
		}
		dnstest.WantText(t, out.String(), map[string]string{"text": "suppressed=80", "json": `"suppressed":80`}[format], `a\nb`, "other")
	}
}
