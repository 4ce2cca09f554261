package setup

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/user"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sign/keys"
	"viewmerge/internal/sys/textfile"
)

// These agree with the files in packaging/.
const (
	servicesDir   = "/etc/viewmerge"
	trialConfig   = "/usr/share/viewmerge/config.toml"
	keyUser       = "viewmerge-keys"
	readersGroup  = "viewmerge" // of the proxy's user, and of keyUser too
	signerOptions = "sign.env"
)

var (
	servicesLayout = layout{
		keys:           "/var/lib/viewmerge-keys",
		secure:         "/var/lib/viewmerge-signed/secure.signed",
		anchor:         "/var/lib/viewmerge-signed/anchor.ds",
		proxyState:     "/var/lib/viewmerge",
		publisherState: "/var/lib/viewmerge-publish",
	}
	// ProtectHome and PrivateTmp take these from the units.
	hiddenDirs = []string{"/home", "/root", "/run/user", "/tmp", "/var/tmp"}
)

// services are the systemd units of the Debian package.
type services struct{ group int }

// servicesOf returns nil unless dir is where installed units look for their site.
func servicesOf(dir string) *services {
	_, userErr := user.Lookup(keyUser)
	group, groupErr := user.LookupGroup(readersGroup)
	if userErr != nil || groupErr != nil || !textfile.SameFile(dir, servicesDir) {
		return nil
	}
	id, err := strconv.Atoi(group.Gid)
	if err != nil {
		return nil
	}
	return &services{group: id}
}

// isTrial reports whether path is the package's example, which no one has edited.
func (*services) isTrial(path string) bool {
	installed, installedErr := textfile.ReadFile(path)
	shipped, shippedErr := textfile.ReadFile(trialConfig)
	return installedErr == nil && shippedErr == nil && installed == shipped
}

// canRead reports whether the units can open path, wherever it links to.
func (s *services) canRead(path string) bool {
	named, namedErr := filepath.Abs(path)
	target, targetErr := filepath.EvalSymlinks(named)
	return namedErr == nil && targetErr == nil && s.canReach(named) && s.canReach(target)
}

func (s *services) canReach(path string) bool {
	const read, search = 0o4, 0o1
	if !s.isAllowed(path, read) {
		return false
	}
	for dir := filepath.Dir(path); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if slices.Contains(hiddenDirs, dir) || !s.isAllowed(dir, search) {
			return false
		}
	}
	return true
}

// isAllowed takes right as the bit for others.
func (s *services) isAllowed(path string, right fs.FileMode) bool {
	info, err := os.Stat(path)
	if err != nil {
		return false
	}
	if textfile.HasGroup(info, s.group) {
		right <<= 3
	}
	return info.Mode()&right != 0
}

// share lets the units read a secret, and no one else but its owner.
func (s *services) share(path string) error {
	if err := os.Chown(path, -1, s.group); err != nil {
		return err
	}
	return os.Chmod(path, 0o640) //nolint:gosec // the group is the units'
}

// refuseStrayKeys keeps a site that was laid out by hand from getting a second set of keys.
func (*services) refuseStrayKeys(apex wire.Name) error {
	dir := filepath.Join(servicesDir, oneDirectory.keys)
	pairs, err := keys.Load(dir, apex)
	if err != nil || len(pairs) == 0 {
		return err
	}
	return fmt.Errorf("%s has keys for %s, but the services keep theirs in %s; move them there, and give them to the user %s", dir, apex, servicesLayout.keys, keyUser)
}

// writeSignerOptions tells viewmerge-sign.service where the zone comes from.
func (p *Plan) writeSignerOptions(legacy legacyTable, apex wire.Name) error {
	words := []string{p.Job.Source.Location}
	if legacy.File != "" {
		words = []string{p.resolve(legacy.File), "--origin", apex.String()}
	}
	if legacy.TSIG != "" {
		words = append(words, "--tsig", p.resolve(legacy.TSIG))
	}
	if legacy.TSIGName != "" {
		words = append(words, "--tsig-name", legacy.TSIGName)
	}
	if p.Job.DSFile != "" {
		file, err := filepath.Abs(p.Job.DSFile)
		if err != nil {
			return err
		}
		words = append(words, "--ds", file)
	}
	text := "# The zone that viewmerge-sign.service follows, and any more flags of viewmerge sign.\nOPTIONS=" + environmentValue(words) + "\n"
	return keepFile(filepath.Join(p.Dir, signerOptions), text, 0o644)
}

var (
	specialInWord  = regexp.MustCompile(`[\s\\'"]`)
	specialInValue = regexp.MustCompile("[\\\\\"$`]")
)

// environmentValue escapes twice: systemd reads the file, and then splits the value into words.
func environmentValue(words []string) string {
	var escaped []string
	for _, word := range words {
		escaped = append(escaped, specialInWord.ReplaceAllString(word, `\$0`))
	}
	return `"` + specialInValue.ReplaceAllString(strings.Join(escaped, " "), `\$0`) + `"`
}

func (p *Plan) checkServices() error {
	switch {
	case p.services == nil:
		return nil
	case os.Geteuid() != 0:
		return errors.New("only root can set the services up; run this as root, or choose another --dir")
	case p.Job.DSFile != "" && !p.services.canRead(p.Job.DSFile):
		return fmt.Errorf("--ds: the services could not read %s; put it in %s, and let the group %s read it", p.Job.DSFile, servicesDir, readersGroup)
	}
	return nil
}
