// Package setup makes keys, a signed secure view and a configuration in one step.
package setup

import (
	"context"
	"errors"
	"fmt"
	"io"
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
	legacyFile = "legacy.zone" // only for a zone from standard input
)

// Plan says what to set up.
type Plan struct {
	Job       *signer.Job // Run fills in its KeyDir and Out
	Dir       string
	Algorithm keys.Algorithm
	Listen    netip.AddrPort
	Admin     netip.AddrPort
	// CheckConfig says why the proxy would refuse text as the configuration at path.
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
	job, configPath := p.Job, filepath.Join(p.Dir, ConfigFile)
	if _, err := os.Stat(configPath); !errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%s exists already, or cannot be looked at; choose another --dir, or use viewmerge sign to sign again", configPath)
	}
	job.KeyDir = filepath.Join(p.Dir, KeyDir)
	job.Out = filepath.Join(p.Dir, SecureFile)
	legacy, err := p.legacyView(ctx)
	if err != nil {
		return nil, err
	}
	view, err := job.Split(ctx)
	if err != nil {
		return nil, err
	}
	text, err := p.configText(view.Zone.Apex(), legacy)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(p.Dir, 0o750); err != nil {
		return nil, err
	}
	release, err := job.Lock()
	if err != nil {
		return nil, err
	}
	defer release()
	pairs, err := keys.Load(job.KeyDir, view.Zone.Apex())
	if err == nil && len(pairs) == 0 {
		pairs, err = keys.GeneratePair(job.KeyDir, view.Zone.Apex(), p.Algorithm, now)
	}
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
	writeAnchor := func(w io.Writer) error {
		_, err := io.WriteString(w, keys.DSText(pairs, now))
		return err
	}
	if err := textfile.Replace(filepath.Join(p.Dir, AnchorFile), writeAnchor, nil); err != nil {
		return nil, err
	}
	if err := p.CheckConfig(configPath, text); err != nil {
		return nil, fmt.Errorf("%w (--listen sets the proxy's address)", err)
	}
	return &Result{view, signed}, textfile.Create(configPath, text, 0o644)
}

// legacyTable is the body of [zone.legacy].
type legacyTable struct {
	Servers []string `toml:"servers,omitempty"`
	File    string   `toml:"file,omitempty"`
}

func (p *Plan) legacyView(ctx context.Context) (legacyTable, error) {
	source := &p.Job.Source
	if source.IsTransfer() {
		server, err := source.Server(ctx)
		return legacyTable{Servers: []string{server.String()}}, err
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
	file, fileErr := filepath.Abs(source.Location)
	dir, dirErr := filepath.Abs(p.Dir)
	if inside, err := filepath.Rel(dir, file); err == nil && filepath.IsLocal(inside) {
		file = inside
	}
	return legacyTable{File: file}, errors.Join(fileErr, dirErr)
}

const configTemplate = `listen = [%q]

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
	return fmt.Sprintf(configTemplate, p.Listen, p.Admin, strings.TrimSpace(string(name)), SecureFile, view), errors.Join(nameErr, viewErr)
}
