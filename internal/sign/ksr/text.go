package ksr

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"viewmerge/internal/dns/dnssec"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/zonefile"
)

// Kind is the word by which a text says what it is.
type Kind string

// The kinds.
const (
	Request  Kind = "KeySigningRequest"
	Response Kind = "SignedKeyResponse"
)

const (
	formatVersion = "1.0"
	maxRecords    = 64 // in a bundle
)

// A heading starts a bundle, with its time in seconds since 1970, or ends the text with "generated".
var heading = regexp.MustCompile(`^\s*;;\s*(KeySigningRequest|SignedKeyResponse)\s+(\S+)\s+(\S+)`)

// Text writes the series.
func (s Series) Text(kind Kind, now time.Time) string {
	var text strings.Builder
	for _, b := range s {
		fmt.Fprintf(&text, ";; %s %s %d (%s) =========\n", kind, formatVersion, b.From.Unix(), b.From.UTC().Format(time.RFC3339))
		text.WriteString(keys.Lines(b.Records))
	}
	fmt.Fprintf(&text, ";; %s %s generated at %s by viewmerge\n", kind, formatVersion, now.UTC().Format(time.RFC3339))
	return text.String()
}

// MarshalText gives a response with this one bundle.
func (b Bundle) MarshalText() ([]byte, error) { return []byte(Series{b}.Text(Response, b.From)), nil }

// UnmarshalText reads that.
func (b *Bundle) UnmarshalText(text []byte) error {
	series, err := Parse(Response, "the bundle", string(text))
	if err != nil {
		return err
	}
	*b = series[0]
	return b.verify()
}

// parser collects the lines of one bundle at a time.
type parser struct {
	kind   Kind
	label  string
	series Series
	lines  strings.Builder
	number int // of the present line
	start  int // and of the bundle's heading
	ended  bool
}

// Parse reads a text that errors call label. It verifies no signature.
func Parse(kind Kind, label, text string) (Series, error) {
	p := parser{kind: kind, label: label}
	for line := range strings.Lines(text) {
		p.number++
		if err := p.readLine(line); err != nil {
			return nil, err
		}
	}
	switch {
	case p.series == nil:
		return nil, fmt.Errorf("%s: no line starts with \";; %s\"; is it the right file?", label, kind)
	case !p.ended:
		return nil, fmt.Errorf("%s: the closing line \";; %s %s generated at\" is missing, so the file was cut short; copy it again", label, kind, formatVersion)
	}
	return p.series, nil
}

func (p *parser) fault(format string, values ...any) error {
	return fmt.Errorf("%s:%d: %s", p.label, p.number, fmt.Sprintf(format, values...))
}

func (p *parser) readLine(line string) error {
	match, content := heading.FindStringSubmatch(line), strings.TrimSpace(line)
	switch {
	case match == nil && strings.Contains(line, string(p.kind)):
		return p.fault("%+q is no sound heading; copy the file again, as plain text", content)
	case match == nil && (content == "" || content[0] == ';'):
		content = ""
	case p.ended:
		return p.fault("there is more after the closing line; give one file at a time")
	case match != nil:
		return p.readHeading(Kind(match[1]), match[2], match[3])
	case p.series == nil:
		return p.fault("this comes before the first line that starts with \";; %s\"; is it the right file?", p.kind)
	case content[0] == '$':
		return p.fault("a directive does not belong here")
	}
	p.lines.WriteString(content + "\n")
	return nil
}

func (p *parser) readHeading(kind Kind, version, when string) error {
	switch {
	case kind != p.kind:
		return p.fault("this is a %s, and a %s is needed", kind, p.kind)
	case version != formatVersion:
		return p.fault("the format's version is %q, and only %s is known", version, formatVersion)
	}
	if p.series != nil {
		if err := p.endBundle(); err != nil {
			return err
		}
	}
	p.lines.Reset()
	p.start = p.number
	if when == "generated" {
		p.ended = true
		return nil
	}
	seconds, err := strconv.ParseUint(when, 10, 32)
	from := time.Unix(int64(seconds), 0).UTC()
	switch {
	case err != nil:
		return p.fault("%q is not a time in seconds since 1970", when)
	case len(p.series) == MaxBundles:
		return p.fault("there are more than %d sets of keys; ask for a shorter period", MaxBundles)
	case p.series == nil || from.After(p.series.Last().From):
	case from.Equal(p.series.Last().From): // the later one replaces it at once
		p.series = p.series[:len(p.series)-1]
	default:
		return p.fault("this time is before the one above it")
	}
	p.series = append(p.series, Bundle{From: from})
	return nil
}

func (p *parser) endBundle() error {
	b := p.series.Last()
	read := func(text string) error {
		b.Records = nil
		return zonefile.EachRecordOfText(p.label, text, func(r wire.Record) error {
			b.Records = append(b.Records, r.Clone())
			return p.checkRecord(&r)
		})
	}
	if read(p.lines.String()) != nil {
		return read(strings.Repeat("\n", p.start) + p.lines.String()) // for an error with the file's own line
	}
	if rrset, _ := wire.FindSet(b.Records, p.zone(), wire.TypeDNSKEY); rrset == nil {
		return p.fault("there is no DNSKEY record above this line")
	}
	b.alignTTLs()
	return nil
}

// zone is the owner of the first record, if there is one.
func (p *parser) zone() wire.Name {
	if len(p.series[0].Records) == 0 {
		return nil
	}
	return p.series[0].Zone()
}

func (p *parser) checkRecord(r *wire.Record) error {
	switch {
	case !r.Owner.Equal(p.zone()):
		return fmt.Errorf("there are records of both %s and %s", p.zone(), r.Owner)
	case r.Type != wire.TypeDNSKEY && (p.kind == Request || !dnssec.IsKeyType(r.SetType())):
		return fmt.Errorf("this %s record does not belong in a %s", wire.TypeName(r.Type), p.kind)
	case len(p.series.Last().Records) > maxRecords:
		return fmt.Errorf("there are more than %d records for one time", maxRecords)
	}
	return nil
}

// alignTTLs gives each RRset the TTL that was signed. keymgr prints all RRSIGs with that of the DNSKEY RRset.
func (b *Bundle) alignTTLs() {
	for i := range b.Records {
		if _, signatures := b.Set(b.Records[i].SetType()); signatures != nil {
			b.Records[i].TTL = signatures[0].Signature().OriginalTTL
		}
	}
}
