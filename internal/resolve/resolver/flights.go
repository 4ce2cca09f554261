package resolver

import "golang.org/x/sync/singleflight"

// flights lets those who need the same result at once wait for one of them. That
// also leaves a forger only one query to hit (RFC 5452 5).
type flights struct{ group singleflight.Group }

// share reports whether it was the caller's own work that ran. The records of a
// result are shared, and must not be changed.
func (f *flights) share(key string, work func() Result) (result Result, isOwn bool) {
	shared, _, _ := f.group.Do(key, func() (any, error) {
		isOwn = true
		return work(), nil
	})
	result, _ = shared.(Result)
	return result, isOwn
}
