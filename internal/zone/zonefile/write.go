package zonefile

import (
	"context"
	"io"
	"iter"

	"viewmerge/internal/dns/wire"
)

const writeSize = 64 << 10

// Write writes records as a master file, with one absolute record a line.
func Write(ctx context.Context, w io.Writer, records iter.Seq[wire.Record]) error {
	var lines []byte
	flush := func() error {
		if err := ctx.Err(); err != nil {
			return err
		}
		_, err := w.Write(lines)
		lines = lines[:0]
		return err
	}
	for r := range records {
		lines = r.AppendLine(lines)
		if len(lines) < writeSize {
			continue
		}
		if err := flush(); err != nil {
			return err
		}
	}
	return flush()
}
