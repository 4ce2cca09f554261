package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"viewmerge/internal/dns/rdata"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/zone/zonefile"
)

const zoneHelp = `ZONE is a master file (plain or gzip), - for standard input, or
axfr://host[:port]/zone.`

// zoneGCPercent suits commands that hold a large zone: its memory has no
// pointers, so collecting often is cheap and keeps the peak low.
const zoneGCPercent = 50

func collectOften() {
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(zoneGCPercent)
	}
}

// zoneFlags say how to read a ZONE argument.
type zoneFlags struct {
	origin, tsigFile, tsigName string
	progress                   progress
}

func (f *zoneFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.origin, "origin", "", "the zone's `NAME` (default: from its SOA)")
	f.registerTSIG(command)
}

func (f *zoneFlags) registerTSIG(command *cobra.Command) {
	command.Flags().StringVar(&f.tsigFile, "tsig", "", "sign transfers with the TSIG key in `FILE`")
	command.Flags().StringVar(&f.tsigName, "tsig-name", "", "the `NAME` of that key, if the file has several (default: the first)")
}

func (f *zoneFlags) source(command *cobra.Command, location string) (source zonefile.Source, err error) {
	collectOften()
	if out, ok := command.ErrOrStderr().(*os.File); ok && term.IsTerminal(int(out.Fd())) {
		f.progress.out = out
	}
	source = zonefile.Source{Location: location, Progress: func(records int) { f.progress.show(fmt.Sprintf("reading: %d records", records)) }}
	if f.origin != "" {
		source.Origin, err = wire.ParseTypedName(f.origin)
		if err != nil {
			return source, fmt.Errorf("--origin: %w", err)
		}
	}
	switch {
	case f.tsigFile != "":
		source.TSIG, err = zonefile.ReadTSIGKey(f.tsigFile, f.tsigName)
	case f.tsigName != "":
		err = errors.New("--tsig-name picks a key of the file that --tsig names; give both")
	}
	return source, err
}

// progress keeps one line of a terminal up to date. Elsewhere it is silent.
type progress struct {
	mu    sync.Mutex
	out   io.Writer
	shown time.Time
}

func (p *progress) show(text string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.out != nil && time.Since(p.shown) > 100*time.Millisecond {
		p.shown = time.Now()
		_, _ = io.WriteString(p.out, "\r\x1b[K"+text) // only decoration
	}
}

func (p *progress) signing(done, total int) {
	p.show(fmt.Sprintf("signing: %d of %d RRsets", done, total))
}

func (p *progress) clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.shown.IsZero() {
		p.shown = time.Time{}
		_, _ = io.WriteString(p.out, "\r\x1b[K") // as above
	}
}

// styleFlags choose the kind of key.
type styleFlags struct{ style, algorithm string }

func (f *styleFlags) register(command *cobra.Command) {
	command.Flags().StringVar(&f.style, "style", "opt-out", "`STYLE` of proof: opt-out (NSEC3) or opt-in (RFC 4956)")
	command.Flags().StringVar(&f.algorithm, "algorithm", "", "`NAME` for opt-out: ecdsap256sha256 (default), ed25519 or rsasha256")
}

func (f *styleFlags) choose() (keys.Algorithm, error) {
	plain := strings.NewReplacer("-", "", "_", "", "/", "", " ", "")
	switch style := plain.Replace(strings.ToLower(f.style)); {
	case style == "optin" && f.algorithm != "":
		return keys.Algorithm{}, errors.New("--style opt-in always uses algorithm 253; leave --algorithm out")
	case style == "optin":
		return keys.OptIn, nil
	case style != "optout":
		return keys.Algorithm{}, fmt.Errorf("--style: %q is not a style; use opt-out or opt-in", f.style)
	}
	if plain.Replace(f.algorithm) == "" {
		return keys.ECDSAP256, nil
	}
	algorithm, err := keys.ParseAlgorithm(f.algorithm)
	if err != nil {
		return algorithm, fmt.Errorf("--algorithm: %w", err)
	}
	return algorithm, nil
}

const optInWarning = `Opt-In uses the private algorithm 253 (5.optin.verisignlabs.com). Stock resolvers
will treat the zone as unsigned; only viewmerge resolve, lookup and verify validate it.`

// timeFlag is a moment, or now if it is not given.
type timeFlag struct{ at time.Time }

func (f *timeFlag) register(command *cobra.Command) {
	command.Flags().Var(f, "time", "judge signatures as of `TIME`, such as 2004-04-20 or 20040420120000 (UTC)")
}

func (f *timeFlag) Set(text string) (err error) {
	for _, layout := range []string{time.RFC3339, rdata.TimeLayout, time.DateOnly, time.DateTime, "2006-01-02T15:04:05", "20060102"} {
		f.at, err = time.Parse(layout, text)
		if err == nil {
			return nil
		}
	}
	return errors.New("write a time as 2004-04-20, 2004-04-20T12:00:00Z or 20040420120000")
}

func (f *timeFlag) String() string { return "" }
func (f *timeFlag) Type() string   { return "time" }

func (f *timeFlag) orNow() time.Time {
	if f.at.IsZero() {
		return time.Now()
	}
	return f.at
}
