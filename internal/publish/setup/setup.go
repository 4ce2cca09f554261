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
	"viewmerge/internal/publish/pipeline"
	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/textfile"
	"viewmerge/internal/zone/split"
	"viewmerge/internal/zone/store"
)

// ConfigFile is the name of the configuration that Run writes.
const ConfigFile = "config.toml"

// layout has the parts of a site as its configuration names them.
type layout struct{ keys, secure, anchor, proxyState, publisherState string }

var oneDirectory = layout{keys: "keys", secure: "secure.signed", anchor: "anchor.ds", proxyState: "state", publisherState: "state"}

// Plan says what to set up.
type Plan struct {
	Job       *signfile.Job // Run fills in its KeyDir and Out
	Dir       string
	TSIGFile  string // that the source's key was read from; optional
	Algorithm keys.Algorithm
	Listen    netip.AddrPort
	Admin     netip.AddrPort
	// CheckConfig says why text would be refused as the configuration at path.
	CheckConfig func(path, text string) error

	layout   layout
	services *services // nil for a site in one directory
}

// Run overwrites no configuration but the package's example. It reuses the zone's
// keys if the site has some, so that a run that failed can be repeated.
func (p *Plan) Run(ctx context.Context, now time.Time) (*pipeline.Outcome, error) {
	job := p.Job
	configPath, err := p.begin(ConfigFile, "move it away, choose another --dir, or use viewmerge sign to sign again")
	if err != nil {
		return nil, err
	}
	legacy, zone, _, err := p.readSource(ctx)
	if err != nil {
		return nil, err
	}
	apex := zone.Apex()
	text, err := p.configText(apex, legacy)
	if err != nil {
		return nil, err
	}
	release, err := job.Lock()
	if err != nil {
		return nil, err
	}
	defer release()
	pairs, err := p.keysFor(apex, now)
	if err != nil {
		return nil, err
	}
	signed, err := job.Sign(ctx, zone, now)
	if err != nil {
		return nil, err
	}
	if err := p.writeAnchor(pairs, now); err != nil {
		return nil, err
	}
	if err := p.CheckConfig(configPath, text); err != nil {
		return nil, fmt.Errorf("%w (--listen sets the proxy's address)", err)
	}
	if p.services != nil {
		if err := p.writeSignerOptions(legacy, apex); err != nil {
			return nil, err
		}
	}
	return signed, p.writeConfig(configPath, text)
}

// begin returns the path of the configuration, which must not be there yet.
func (p *Plan) begin(name, advice string) (string, error) {
	p.layout = oneDirectory
	p.services = servicesOf(p.Dir)
	if p.services != nil {
		p.Dir = servicesDir
		p.layout = servicesLayout
	}
	configPath := filepath.Join(p.Dir, name)
	_, err := os.Stat(configPath)
	isFree := errors.Is(err, fs.ErrNotExist) || p.services != nil && p.services.isTrial(configPath)
	if !isFree {
		return "", fmt.Errorf("%s exists already, or cannot be looked at; %s", configPath, advice)
	}
	p.Job.KeyDir = p.resolve(p.layout.keys)
	p.Job.Out = p.resolve(p.layout.secure)
	return configPath, p.checkServices()
}

// resolve gives the file that a path in the configuration means.
func (p *Plan) resolve(configured string) string {
	if filepath.IsAbs(configured) {
		return configured
	}
	return filepath.Join(p.Dir, configured)
}

// Anchor is the file that a run has written the DS to.
func (p *Plan) Anchor() string { return p.resolve(p.layout.anchor) }

// IsForServices reports whether a run has set up the package's systemd units.
func (p *Plan) IsForServices() bool { return p.services != nil }

// makeDir lets a proxy that runs as another user in. Each secret has a mode of its own.
func (p *Plan) makeDir() error {
	return os.MkdirAll(p.Dir, 0o755) //nolint:gosec // see above
}

// readSource makes the directory only for a zone that can be signed.
func (p *Plan) readSource(ctx context.Context) (legacy legacyTable, zone *store.Zone, view *split.View, err error) {
	legacy, err = p.legacyView(ctx)
	if err == nil {
		zone, err = p.Job.Read(ctx)
	}
	if err == nil {
		view, err = p.Job.Split(zone)
	}
	if err == nil {
		err = p.makeDir()
	}
	return legacy, zone, view, err
}

func (p *Plan) keysFor(apex wire.Name, now time.Time) ([]*keys.Pair, error) {
	pairs, err := keys.Load(p.Job.KeyDir, apex)
	if err != nil || len(pairs) > 0 {
		return pairs, err
	}
	if p.services != nil {
		if err := p.services.refuseStrayKeys(apex); err != nil {
			return nil, err
		}
	}
	return keys.GeneratePair(p.Job.KeyDir, apex, p.Algorithm, now)
}

func (p *Plan) writeAnchor(pairs []*keys.Pair, now time.Time) error {
	return textfile.ReplaceText(p.Anchor(), keys.DSText(pairs, now))
}

// keepFile never overwrites. The same text may be there from a run that failed.
func keepFile(path, text string, mode fs.FileMode) error {
	if had, err := textfile.ReadFile(path); err == nil && had == text {
		return nil
	}
	err := textfile.Create(path, text, mode)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s exists already, with other content; move it away", path)
	}
	return err
}

func (p *Plan) writeConfig(path, text string) error {
	if p.services != nil {
		return textfile.ReplaceText(path, text) // which they can read whatever the umask
	}
	return textfile.Create(path, text, 0o644)
}

const configTemplate = `listen = [%q]
%s
[admin]
listen = %q
hosts = ["localhost"]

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
		state = fmt.Sprintf("state_dir = %q\n", p.layout.proxyState)
	}
	return fmt.Sprintf(configTemplate, p.Listen, state, p.Admin, strings.TrimSpace(string(name)), p.layout.secure, view), errors.Join(nameErr, viewErr)
}
