package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/BurntSushi/toml"

	"viewmerge/internal/sys/textfile"
)

// Load reads and checks a file. An error names the file and the key.
func Load(path string) (*Config, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	if isPublisher(text) {
		return nil, fmt.Errorf("%s has zone.keys or zone.source, so it is a publisher's configuration; give it to viewmerge publish", path)
	}
	return Parse(path, text)
}

func readText(path string) (string, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the configuration: %w", err)
	}
	return text, checkNesting(path, text)
}

// Parse is Load for the text of the file at path.
func Parse(path, text string) (*Config, error) {
	file := struct {
		Config
		Zones []toml.Primitive `toml:"zone"`
	}{Config: defaults()}
	meta, err := toml.Decode(text, &file)
	if err != nil {
		return nil, decodeError(path, err, true)
	}
	c := &file.Config
	c.Path = path
	c.Zones, err = decodeZones(path, &meta, file.Zones, defaultZone)
	if err != nil {
		return nil, err
	}
	c.resolvePaths()
	if err := c.check(); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// decodeZones fills each [[zone]] in over its defaults, and then refuses any key that is left over.
func decodeZones[Z any](path string, meta *toml.MetaData, tables []toml.Primitive, defaults func() Z) (zones []Z, err error) {
	for i, table := range tables {
		zone := defaults()
		if err := meta.PrimitiveDecode(table, &zone); err != nil {
			if len(tables) > 1 {
				// The library knows only the line of a key's last use.
				return nil, decodeError(fmt.Sprintf("%s: [[zone]] number %d", path, i+1), err, false)
			}
			return nil, decodeError(path, err, true)
		}
		zones = append(zones, zone)
	}
	if unknown := meta.Undecoded(); len(unknown) > 0 {
		return nil, fmt.Errorf("%s: %s: unknown key; check its spelling, and that it stands under the right [table]", path, unknown[0])
	}
	return zones, nil
}

var libraryError = regexp.MustCompile(`(?s)^toml: (?:line (\d+))? ?(?:\(last key "(.*?)"\))?: (.*)`)

func decodeError(place string, err error, withLine bool) error {
	parts := libraryError.FindStringSubmatch(err.Error())
	if parts == nil {
		return fmt.Errorf("%s: %w", place, err)
	}
	line := parts[1]
	key := parts[2]
	cause := parts[3]
	switch {
	case (key == "zone" || key == "zone.secondary") && strings.Contains(cause, "destination has type slice"):
		cause = fmt.Sprintf("write [[%s]], with double brackets", key)
	case strings.Contains(cause, "destination has type slice"):
		cause = `write a list in brackets, such as ["192.0.2.1"]`
	case strings.Contains(cause, "expected table"):
		cause = "write a table of keys, not a single value"
	}
	if withLine && line != "" {
		place += ":" + line
	}
	if key != "" {
		place += ": " + key
	}
	return errors.New(place + ": " + cause)
}

func (c *Config) resolvePaths() {
	paths := []*string{&c.StateDir, &c.TLS.Certificate, &c.TLS.Key}
	for i := range c.Zones {
		for _, view := range []*View{&c.Zones[i].Secure, &c.Zones[i].Legacy} {
			paths = append(paths, &view.File)
			paths = append(paths, view.paths()...)
		}
	}
	resolveBeside(c.Path, paths)
}

func resolveBeside(configPath string, paths []*string) {
	for _, path := range paths {
		if *path != "" && !filepath.IsAbs(*path) {
			*path = filepath.Join(filepath.Dir(configPath), *path)
		}
	}
}
