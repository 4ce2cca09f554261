package setup

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"viewmerge/internal/publish/signfile"
	"viewmerge/internal/zone/zonefile"
)

// These are made only for a zone or key that could not be read from where it is.
const (
	legacyFile = "legacy.zone"
	tsigFile   = "transfer.key"
)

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
	if source.Location == zonefile.Stdin || p.isHiddenFromServices(source.Location) {
		return legacyTable{File: legacyFile}, p.copyZone(ctx)
	}
	file, err := p.configuredPath(source.Location)
	return legacyTable{File: file}, err
}

func (p *Plan) isHiddenFromServices(path string) bool {
	return p.services != nil && !p.services.canRead(path)
}

// copyZone makes a file in the site the job's source.
func (p *Plan) copyZone(ctx context.Context) error {
	source := &p.Job.Source
	source.Strict = true // so that no copy is left of a zone that cannot be signed
	whole, err := source.Load(ctx)
	if err != nil {
		return err
	}
	given := source.Location
	source.Location = filepath.Join(p.Dir, legacyFile)
	if _, err := os.Stat(source.Location); err == nil {
		return fmt.Errorf("%s exists already; give that file in place of %s, or move it away", source.Location, given)
	}
	if err := p.makeDir(); err != nil {
		return err
	}
	return signfile.Write(ctx, source.Location, whole)
}

// mirroredView has the source's server asked directly while there is no copy.
func (p *Plan) mirroredView(ctx context.Context) (legacyTable, error) {
	source := &p.Job.Source
	server, err := source.Server(ctx)
	table := legacyTable{Primaries: []string{server.String()}, Servers: []string{server.String()}}
	if err != nil || source.TSIG == nil {
		return table, err
	}
	table.TSIG, err = p.configuredPath(p.TSIGFile)
	if err != nil {
		return table, err
	}
	isHidden := p.isHiddenFromServices(p.TSIGFile)
	switch {
	case isHidden && p.isOwnFile(table.TSIG):
		err = p.services.share(p.TSIGFile)
	case isHidden || !canBeReadAgain(p.TSIGFile):
		table.TSIG = tsigFile
		return table, p.keepKey(source.TSIG)
	}
	if source.TSIG.IsOneOfSeveral() {
		table.TSIGName = source.TSIG.Name.String()
	}
	return table, err
}

// isOwnFile is false for a link, whose target may be a name server's that must keep its group.
func (p *Plan) isOwnFile(configured string) bool {
	info, err := os.Lstat(p.resolve(configured))
	return err == nil && info.Mode().IsRegular() && configured == filepath.Base(configured)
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

// keepKey writes down a key that could not be read a second time.
func (p *Plan) keepKey(key *zonefile.TSIGKey) error {
	path := filepath.Join(p.Dir, tsigFile)
	if err := p.makeDir(); err != nil {
		return err
	}
	if err := keepFile(path, key.Text(), 0o600); err != nil || p.services == nil {
		return err
	}
	return p.services.share(path)
}
