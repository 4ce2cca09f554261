package zonefile

import (
	"io"

	"viewmerge/internal/zone"
)

// Write writes z as a master file with one absolute record a line, the SOA first.
func Write(w io.Writer, z *zone.Zone) error {
	for r := range z.Records() {
		if _, err := io.WriteString(w, r.MasterLine()+"\n"); err != nil {
			return err
		}
	}
	return nil
}
