package zonefile

import (
	"context"
	"io"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/parallel"
	"viewmerge/internal/zone/store"
)

const linesPerBatch = 8192

// Write writes z as a master file with one absolute record a line, the SOA first.
func Write(ctx context.Context, w io.Writer, z *store.Zone) error {
	batch := make([]wire.Record, 0, linesPerBatch)
	for r := range z.Records() {
		batch = append(batch, r)
		if len(batch) == linesPerBatch {
			if err := writeBatch(ctx, w, batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	return writeBatch(ctx, w, batch)
}

func writeBatch(ctx context.Context, w io.Writer, records []wire.Record) error {
	lines := make([]string, len(records))
	err := parallel.Each(ctx, len(records), func(i int) error {
		lines[i] = records[i].MasterLine() + "\n"
		return nil
	})
	for i := 0; err == nil && i < len(lines); i++ {
		_, err = io.WriteString(w, lines[i])
	}
	return err
}
