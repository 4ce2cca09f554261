// Package setup makes keys, a signed secure view and a configuration in one step.
package setup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/BurntSushi/toml"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sign/signer"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/zonefile"
)

// The names of what Run writes.
const (
	ConfigFile = "config.toml"
	KeyDir     = "keys"
	SecureFile = "secure.signed"
	AnchorFile = "anchor.ds"
	legacyFile = "legacy.zone"  // only for a zone from standard input
	tsigFile   = "transfer.key" // only for a key from a pipe
	stateDir   = "state"
)

// Plan says what to set up.
type Plan struct {
	Job       *signer.Job // Run fills in its KeyDir and Out
	Dir       string
	TSIGFile  string // that the source's key was read from; optional
	Algorithm keys.Algorithm
	Listen    netip.AddrPort
	Admin     netip.AddrPort
	// CheckConfig says why text would be refused as the configuration at path.
	CheckConfig func(path, text string) error
}

// Result is what Run made.
type Result struct {
	View   *signer.View
	Signed *signer.Signed
}

// Run never overwrites a configuration. It reuses the zone's keys if the
// directory has some, so that a run that failed can be repeated.
func (p *Plan) Run(ctx context.Context, now time.Time) (*Result, error) {
	job := p.Job
	configPath, err := p.begin(ConfigFile, "choose another --dir, or use viewmerge sign to sign again")
	if err != nil {
		return nil, err
	}
	legacy, view, err := p.readSource(ctx)
	if err != nil {
		return nil, err
	}
	text, err := p.configText(view.Zone.Apex(), legacy)
	if err != nil {
		return nil, err
	}
	release, err := job.Lock()
	if err != nil {
		return nil, err
	}
	defer release()
	pairs, err := p.keysFor(view.Zone.Apex(), now)
	if err != nil {
		return nil, err
	}
	signed, err := job.Sign(ctx, view.Zone, now)
	if err != nil {
		return nil, err
	}
	if signed.KeysRefused != nil {
		return nil, signed.KeysRefused
	}
	if err := p.writeAnchor(pairs, now); err != nil {
		return nil, err
	}
	if err := p.CheckConfig(configPath, text); err != nil {
		return nil, fmt.Errorf("%w (--listen sets the proxy's address)", err)
	}
	return &Result{view, signed}, textfile.Create(configPath, text, 0o644)
}

// begin returns the path of the configuration, which must not be there yet.
func (p *Plan) begin(name, advice string) (string, error) {
	configPath := filepath.Join(p.Dir, name)
	if _, err := os.Stat(configPath); !errors.Is(err, fs.ErrNotExist) {
		return "", fmt.Errorf("%s exists already, or cannot be looked at; %s", configPath, advice)
	}
	p.Job.KeyDir = filepath.Join(p.Dir, KeyDir)
	p.Job.Out = filepath.Join(p.Dir, SecureFile)
	return configPath, nil
}

// readSource makes the directory only for a zone that can be signed.
func (p *Plan) readSource(ctx context.Context) (legacyTable, *signer.View, error) {
	legacy, err := p.legacyView(ctx)
	if err != nil {
		return legacy, nil, err
	}
	view, err := p.Job.Split(ctx)
	if err != nil {
		return legacy, nil, err
	}
	view.Whole = nil // its memory can go
	return legacy, view, os.MkdirAll(p.Dir, 0o750)
}

func (p *Plan) keysFor(apex wire.Name, now time.Time) ([]*keys.Pair, error) {
	pairs, err := keys.Load(p.Job.KeyDir, apex)
	if err != nil || len(pairs) > 0 {
		return pairs, err
	}
	return keys.GeneratePair(p.Job.KeyDir, apex, p.Algorithm, now)
}

func (p *Plan) writeAnchor(pairs []*keys.Pair, now time.Time) error {
	return textfile.ReplaceText(filepath.Join(p.Dir, AnchorFile), keys.DSText(pairs, now))
}

// legacyTable is the body of [zone.legacy], or of [zone.source].
type legacyTable struct {
	Primaries []string `toml:"primaries,omitempty"`
	TSIG      string   `toml:"tsig,omitempty"`
	TSIGName  string   `toml:"tsig_name,omitempty"`
	Servers   []string `toml:"servers,omitempty"`
	File      string   `toml:"file,omitempty"`
}

func (p *Plan) legacyView(ctx context.Context) (legacyTable, error) {
	source := &p.Job.Source
	if source.IsTransfer() {
		return p.mirroredView(ctx)
	}
	if source.Location == zonefile.Stdin {
		source.Strict = true // so that no copy is left of a zone that cannot be signed
		whole, err := source.Load(ctx)
		if err != nil {
			return legacyTable{}, err
		}
		source.Location = filepath.Join(p.Dir, legacyFile)
		if _, err := os.Stat(source.Location); err == nil {
			return legacyTable{}, fmt.Errorf("%s exists already; give that file in place of -, or choose another --dir", source.Location)
		}
		if err := os.MkdirAll(p.Dir, 0o750); err != nil {
			return legacyTable{}, err
		}
		return legacyTable{File: legacyFile}, signer.Write(ctx, source.Location, whole)
	}
	file, err := p.configuredPath(source.Location)
	return legacyTable{File: file}, err
}

// mirroredView has the source's server asked directly while there is no copy.
func (p *Plan) mirroredView(ctx context.Context) (legacyTable, error) {
	source := &p.Job.Source
	server, err := source.Server(ctx)
	table := legacyTable{Primaries: []string{server.String()}, Servers: []string{server.String()}}
	if err != nil || source.TSIG == nil {
		return table, err
	}
	if !canBeReadAgain(p.TSIGFile) {
		table.TSIG = tsigFile
		return table, p.keepKey(source.TSIG)
	}
	if source.TSIG.IsOneOfSeveral() {
		table.TSIGName = source.TSIG.Name.String()
	}
	table.TSIG, err = p.configuredPath(p.TSIGFile)
	return table, err
}

// canBeReadAgain is false for a pipe, and for a name such as /dev/stdin that means something else to the proxy.
func canBeReadAgain(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && !strings.HasPrefix(path, "/dev/") && !strings.HasPrefix(path, "/proc/")
}

// configuredPath is relative only inside the site, which can then be moved as a whole.
func (p *Plan) configuredPath(path string) (string, error) {
	file, fileErr := filepath.Abs(path)
	dir, dirErr := filepath.Abs(p.Dir)
	if inside, err := filepath.Rel(dir, file); err == nil && filepath.IsLocal(inside) {
		file = inside
	}
	return file, errors.Join(fileErr, dirErr)
}

// keepKey writes down a key that cannot be read a second time. It may be there from a run that failed.
func (p *Plan) keepKey(key *zonefile.TSIGKey) error {
	path, text := filepath.Join(p.Dir, tsigFile), key.Text()
	if had, err := textfile.ReadFile(path); err == nil && had == text {
		return nil
	}
	if err := os.MkdirAll(p.Dir, 0o750); err != nil {
		return err
	}
	return textfile.Create(path, text, 0o600)
}

const configTemplate = `listen = [%q]
%s
[admin]
listen = %q

[[zone]]
%s
# Before this takes a live zone's traffic, set "legacy" and follow the migration guide.
mode = "merge"
subset = true

[zone.secure]
file = %q

[zone.legacy]
%s`

func (p *Plan) configText(apex wire.Name, legacy legacyTable) (string, error) {
	name, nameErr := toml.Marshal(map[string]string{"name": apex.String()})
	view, viewErr := toml.Marshal(legacy)
	state := ""
	if legacy.Primaries != nil {
		state = fmt.Sprintf("state_dir = %q\n", stateDir)
	}
	return fmt.Sprintf(configTemplate, p.Listen, state, p.Admin, strings.TrimSpace(string(name)), SecureFile, view), errors.Join(nameErr, viewErr)
}
