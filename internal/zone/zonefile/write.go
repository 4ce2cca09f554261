package zonefile

import (
	"context"
	"io"

	"viewmerge/internal/zone/store"
)

const writeSize = 64 << 10

// Write writes z as a master file with one absolute record a line, the SOA first.
func Write(ctx context.Context, w io.Writer, z *store.Zone) error {
	var lines []byte
	flush := func() error {
		if err := ctx.Err(); err != nil {
			return err
		}
		_, err := w.Write(lines)
		lines = lines[:0]
		return err
	}
	for r := range z.Records() {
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
