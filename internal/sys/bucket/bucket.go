// Package bucket is a token bucket for callers whose clocks differ. A worker
// reads the time once for a whole batch, so its "now" may be before another's.
// rate.Limiter then steps back, and credits the same time twice.
package bucket

import (
	"time"

	"golang.org/x/time/rate"
)

// Bucket needs a lock if it is shared.
type Bucket struct {
	tokens rate.Limiter
	latest time.Time
}

// Full returns a bucket that holds burst tokens and gains perSecond.
func Full(perSecond, burst int) Bucket {
	return Bucket{tokens: *rate.NewLimiter(rate.Limit(perSecond), burst)} // a copy, so that nothing is allocated
}

// Take spends a token, and reports false if there is none.
func (b *Bucket) Take(now time.Time) bool {
	if now.After(b.latest) {
		b.latest = now
	}
	return b.tokens.AllowN(b.latest, 1)
}

// Tokens says how many are left.
func (b *Bucket) Tokens(now time.Time) float64 { return b.tokens.TokensAt(now) }
