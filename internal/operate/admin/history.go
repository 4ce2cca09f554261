package admin

import (
	"context"
	"sync"
	"time"

	"viewmerge/internal/operate/status"
)

const (
	pointEvery = time.Second
	maxPoints  = 300
)

// history keeps recent traffic, so that the page's charts are full when it opens.
type history struct {
	mu     sync.Mutex
	recent []status.Point
}

func (h *history) points() []status.Point {
	h.mu.Lock()
	defer h.mu.Unlock()
	return append([]status.Point{}, h.recent...)
}

func (h *history) record(ctx context.Context, report func() *status.Report) {
	ticker := time.NewTicker(pointEvery)
	defer ticker.Stop()
	for last := report(); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		next := report()
		h.mu.Lock()
		h.recent = append(h.recent[max(0, len(h.recent)+1-maxPoints):], between(last, next))
		h.mu.Unlock()
		last = next
	}
}

func between(last, next *status.Report) status.Point {
	point := status.Point{Time: next.Time, Outcomes: map[string]float64{}}
	seconds := max(next.Time.Sub(last.Time), pointEvery/2).Seconds()
	for zone, replies := range next.Replies {
		for kind, count := range replies {
			if before := last.Replies[zone][kind]; count > before {
				point.Outcomes[kind.Outcome] += float64(count-before) / seconds
			}
		}
	}
	latency := next.Latency
	for i := range latency.Counts {
		latency.Counts[i] -= last.Latency.Counts[i]
	}
	point.MedianMS = status.Milliseconds(latency.Quantile(0.5))
	point.P99MS = status.Milliseconds(latency.Quantile(0.99))
	return point
}
