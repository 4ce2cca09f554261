// Package logging keeps a flood of like warnings out of the log, and logs panics.
package logging

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"runtime/debug"
	"sync"

	"viewmerge/internal/sys/bucket"
)

// Each message may appear this often.
const (
	perSecond = 1
	burst     = 20
)

// New makes a logger that writes "text" or "json".
func New(w io.Writer, format string, level slog.Leveler) *slog.Logger {
	options := &slog.HandlerOptions{Level: level}
	if format == "json" {
		return slog.New(slog.NewJSONHandler(w, options))
	}
	return slog.New(slog.NewTextHandler(w, options))
}

// Limited wraps log so that each warning or error is rate-limited by its
// message, which must be a constant. The next line says how many were left out.
func Limited(log *slog.Logger) *slog.Logger {
	return slog.New(limited{log.Handler(), &budgets{byMessage: map[string]*budget{}}})
}

// Panic logs what recover returned.
func Panic(log *slog.Logger, cause string) {
	log.Error("a query caused a panic; please report this", "cause", cause, "stack", string(debug.Stack()))
}

// Survive runs work that handles what a client or server sent. It logs a panic
// instead of ending the process.
func Survive(log *slog.Logger, work func()) {
	defer func() {
		if cause := recover(); cause != nil {
			Panic(log, fmt.Sprint(cause))
		}
	}()
	work()
}

type limited struct {
	slog.Handler
	budgets *budgets
}

type budgets struct {
	mu        sync.Mutex
	byMessage map[string]*budget
}

type budget struct {
	tokens     bucket.Bucket
	suppressed int
}

func (l limited) Handle(ctx context.Context, record slog.Record) error {
	if record.Level >= slog.LevelWarn {
		suppressed, ok := l.budgets.spend(&record)
		if !ok {
			return nil
		}
		if suppressed > 0 {
			record.AddAttrs(slog.Int("suppressed", suppressed))
		}
	}
	return l.Handler.Handle(ctx, record)
}

func (l limited) WithAttrs(attrs []slog.Attr) slog.Handler {
	return limited{l.Handler.WithAttrs(attrs), l.budgets}
}

func (l limited) WithGroup(name string) slog.Handler {
	return limited{l.Handler.WithGroup(name), l.budgets}
}

func (b *budgets) spend(record *slog.Record) (suppressed int, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	own := b.byMessage[record.Message]
	if own == nil {
		own = &budget{tokens: bucket.Full(perSecond, burst)}
		b.byMessage[record.Message] = own
	}
	if !own.tokens.Take(record.Time) {
		own.suppressed++
		return 0, false
	}
	suppressed, own.suppressed = own.suppressed, 0
	return suppressed, true
}
