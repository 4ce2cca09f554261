package zonefile

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"viewmerge/internal/dns/tsig"
	"viewmerge/internal/dns/wire"
	"viewmerge/internal/sys/textfile"
)

const maxKeysListed = 20

// TSIGKey is a key for transfers, as it was chosen from a file.
type TSIGKey struct {
	*tsig.Key
	// choices lists the file's keys if the first was taken for want of a name.
	choices string
	several bool
}

// keyText is a key as a file spells it.
type keyText struct{ name, algorithm, secret string }

// ReadTSIGKey reads a file in the syntax of BIND, Knot or NSD, or with lines of the form
// algorithm:name:secret. It takes the key with this name, or the first if name is empty.
func ReadTSIGKey(path, name string) (*TSIGKey, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	found := findKeys(text)
	if found == nil {
		return nil, fmt.Errorf("%s: no TSIG key found; give the output of tsig-keygen, or one line algorithm:name:secret", path)
	}
	chosen := &TSIGKey{several: len(found) > 1}
	index := 0
	if name != "" {
		index = slices.IndexFunc(found, func(k keyText) bool { return sameName(k.name, name) })
	} else if len(found) > 1 {
		chosen.choices = fmt.Sprintf("%s has the keys %s; the first was taken, and --tsig-name picks another", path, listKeys(found))
	}
	if index < 0 {
		return nil, fmt.Errorf("%s has no TSIG key named %q; it has %s", path, name, listKeys(found))
	}
	chosen.Key, err = found[index].parse()
	if err != nil {
		return nil, chosen.withChoices(fmt.Errorf("%s: %w", path, err))
	}
	return chosen, nil
}

// IsOneOfSeveral reports whether the key's file has others.
func (k *TSIGKey) IsOneOfSeveral() bool { return k.several }

// Text is the key as a line of a key file.
func (k *TSIGKey) Text() string {
	algorithm := strings.TrimSuffix(k.Algorithm.String(), ".")
	return fmt.Sprintf("%s:%s:%s\n", algorithm, k.Name, base64.StdEncoding.EncodeToString(k.Secret))
}

// withChoices adds to an error that another key might mend it. k may be nil.
func (k *TSIGKey) withChoices(err error) error {
	if k == nil || k.choices == "" {
		return err
	}
	return fmt.Errorf("%w (%s)", err, k.choices)
}

func sameName(a, b string) bool {
	return strings.EqualFold(strings.TrimSuffix(a, "."), strings.TrimSuffix(b, "."))
}

func listKeys(keys []keyText) string {
	var names []string
	for _, k := range keys[:min(len(keys), maxKeysListed)] {
		names = append(names, fmt.Sprintf("%q", k.name))
	}
	if len(keys) > maxKeysListed {
		names = append(names, fmt.Sprintf("and %d more", len(keys)-maxKeysListed))
	}
	return strings.Join(names, ", ")
}

func (k keyText) parse() (*tsig.Key, error) {
	name, err := wire.ParseName(k.name)
	if err != nil {
		return nil, fmt.Errorf("the TSIG key's name: %w", err)
	}
	// BIND ignores blanks in a secret.
	secret, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(k.secret), ""))
	if err != nil || len(secret) == 0 {
		return nil, fmt.Errorf("the secret of the TSIG key %s is not base64; copy it again", name)
	}
	return tsig.NewKey(name, cmp.Or(k.algorithm, "hmac-sha256"), secret)
}

// findKeys tries each syntax in turn.
func findKeys(text string) []keyText {
	for _, find := range []func(string) []keyText{keysOfBIND, keysOfLines, keysOfKnotOrNSD} {
		keys := slices.DeleteFunc(find(text), func(k keyText) bool { return k.name == "" || k.secret == "" })
		if len(keys) > 0 {
			return keys
		}
	}
	return nil
}

// Each of these matches quoted text too, so that nothing in it is taken for a comment.
var (
	bindComment = regexp.MustCompile(`"[^"]*"|(?i:secret)\s+[\w+/=]+|(?s:/\*.*?\*/)|(?:#|//).*`)
	hashComment = regexp.MustCompile(`"[^"\n]*"|#.*`)
)

func withoutComments(text string, pattern *regexp.Regexp) string {
	return pattern.ReplaceAllStringFunc(text, func(match string) string {
		if match[0] == '#' || match[0] == '/' {
			return " "
		}
		return match
	})
}

func unquoted(value string) string { return strings.Trim(value, "\"' \t\n") }

var (
	bindKey     = regexp.MustCompile(`(?i)(?:^|[\s;])key(\s*"[^"]*"|\s+[^\s"{;]+)\s*\{([^}]*)\}`)
	bindSetting = regexp.MustCompile(`(?i)\b(algorithm|secret)\s*("[^"]*"|[^\s;]+)`)
)

// keysOfBIND reads: key NAME { algorithm A; secret S; };
func keysOfBIND(text string) (keys []keyText) {
	for _, statement := range bindKey.FindAllStringSubmatch(withoutComments(text, bindComment), -1) {
		k := keyText{name: unquoted(statement[1])}
		for _, setting := range bindSetting.FindAllStringSubmatch(statement[2], -1) {
			k.set(setting[1], unquoted(setting[2]))
		}
		keys = append(keys, k)
	}
	return keys
}

// set ignores an attribute that is not a key's.
func (k *keyText) set(attribute, value string) {
	switch strings.ToLower(attribute) {
	case "id", "name":
		k.name = value
	case "algorithm":
		k.algorithm = value
	case "secret":
		k.secret = value
	}
}

var keyLine = regexp.MustCompile(`(?m)^[ \t]*(?:([\w-]+):)?([^\s:]+):([\w+/=][\w+/= \t]*)$`)

// keysOfLines reads the form of dig -y, if the file has nothing else.
func keysOfLines(text string) (keys []keyText) {
	text = withoutComments(text, hashComment)
	if strings.TrimSpace(slashComment.ReplaceAllString(keyLine.ReplaceAllString(text, ""), "")) != "" {
		return nil
	}
	for _, line := range keyLine.FindAllStringSubmatch(text, -1) {
		keys = append(keys, keyText{algorithm: line[1], name: line[2], secret: line[3]})
	}
	return keys
}

var (
	slashComment = regexp.MustCompile(`(?m)^[ \t]*//.*`)
	attribute    = regexp.MustCompile(`(-[ \t]+)?\b([\w-]+):`)
)

// keysOfKnotOrNSD reads the attributes under "key:". An attribute without a value starts
// a section, and in Knot a dash starts each key of one.
func keysOfKnotOrNSD(text string) []keyText {
	text = withoutComments(text, hashComment)
	keys := []keyText{{}}
	inKeys := true // a file may have a key's attributes alone
	matches := attribute.FindAllStringSubmatchIndex(text, -1)
	for i, match := range matches {
		end := len(text)
		if i+1 < len(matches) {
			end = matches[i+1][0]
		}
		name, value := text[match[4]:match[5]], unquoted(text[match[1]:end])
		if value == "" {
			inKeys = strings.EqualFold(name, "key")
		}
		if hasDash := match[2] >= 0; hasDash || value == "" {
			keys = append(keys, keyText{})
		}
		if inKeys {
			keys[len(keys)-1].set(name, value)
		}
	}
	return keys
}
