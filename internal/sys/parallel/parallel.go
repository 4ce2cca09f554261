// Package parallel spreads independent jobs over all cores, and has goroutines wake and wait.
package parallel

import (
	"context"
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Each runs job for 0 to n-1, and stops at the first error or when ctx ends.
func Each(ctx context.Context, n int, job func(i int) error) error { return AtLeast(ctx, 0, n, job) }

// AtLeast is Each for jobs that mostly wait, so that more workers than cores may help.
func AtLeast(ctx context.Context, workers, n int, job func(i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	var next atomic.Int64
	for range max(workers, runtime.GOMAXPROCS(0)) {
		group.Go(func() error {
			for i := int(next.Add(1) - 1); i < n; i = int(next.Add(1) - 1) {
				if err := ctx.Err(); err != nil {
					return err
				}
				if err := job(i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return group.Wait()
}

// InTurn is Each on one core.
func InTurn(ctx context.Context, n int, job func(i int) error) error {
	for i := range n {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := job(i); err != nil {
			return err
		}
	}
	return nil
}
