package zonefile

import (
	"bytes"
	"strings"

	"viewmerge/internal/dns/wire"
)

// ReadText reads entries below example., with no file and with a TTL of 7 to start from.
func ReadText(text string, strict bool) (records []wire.Record, err error) {
	keep := func(r wire.Record) error {
		r.Owner = bytes.Clone(r.Owner)
		r.Data = bytes.Clone(r.Data)
		records = append(records, r)
		return nil
	}
	r := reader{visit: keep, strict: strict, scope: scope{origin: wire.Name("\x07example\x00"), label: "text"}, ttls: ttls{usual: 7}}
	r.data.LookUpService = func(_, service string) (int, error) { return len(service), nil }
	err = r.read(strings.NewReader(text))
	return records, err
}
