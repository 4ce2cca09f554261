package store

import (
	"context"
	"fmt"
	"iter"

	"golang.org/x/sync/errgroup"

	"viewmerge/internal/dns/wire"
)

const (
	recordsPerBatch = 4096
	batchesInUse    = 3
)

// batch holds copies of records on their way from the reader to the builder.
type batch struct {
	records []wire.Record
	octets  []byte
}

func (b *batch) add(r wire.Record) {
	start := len(b.octets)
	b.octets = append(append(b.octets, r.Owner...), r.Data...)
	r.Owner, r.Data = b.octets[start:start+len(r.Owner)], b.octets[start+len(r.Owner):]
	b.records = append(b.records, r)
}

// Load makes a zone of the records that read yields. Reading and storing each
// take a core. progress may be nil.
func Load(ctx context.Context, apex wire.Name, read func(visit func(wire.Record) error) error, progress func(records int)) (*Zone, error) {
	builder := NewBuilder(apex)
	full, empty := make(chan *batch, batchesInUse), make(chan *batch, batchesInUse)
	for range batchesInUse - 1 {
		empty <- new(batch)
	}
	storing, ctx := errgroup.WithContext(ctx)
	storing.Go(func() error {
		for b := range full {
			if err := builder.Add(b.records...); err != nil {
				return err
			}
			b.records, b.octets = b.records[:0], b.octets[:0]
			empty <- b
		}
		return nil
	})

	filling, count := new(batch), 0
	readErr := read(func(r wire.Record) error {
		filling.add(r)
		if len(filling.records) < recordsPerBatch {
			return nil
		}
		count += recordsPerBatch
		if count > MaxRecords {
			return fmt.Errorf("more than %d records", MaxRecords)
		}
		if progress != nil {
			progress(count)
		}
		full <- filling
		select {
		case filling = <-empty:
			return ctx.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	})
	if readErr == nil {
		full <- filling
	}
	close(full)
	if err := storing.Wait(); err != nil {
		return nil, err
	}
	if readErr != nil {
		return nil, readErr
	}
	return builder.Finish()
}

// Collect is Load for records that are at hand.
func Collect(ctx context.Context, apex wire.Name, records iter.Seq[wire.Record]) (*Zone, error) {
	read := func(visit func(wire.Record) error) error {
		for r := range records {
			if err := visit(r); err != nil {
				return err
			}
		}
		return nil
	}
	return Load(ctx, apex, read, nil)
}
