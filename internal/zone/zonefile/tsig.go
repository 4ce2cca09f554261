package zonefile

import (
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"viewmerge/internal/sys/textfile"
)

// TSIGKey is a shared secret for transfers (RFC 8945).
type TSIGKey struct {
	Name, Algorithm string // fully qualified, in lower case
	Secret          string // base64
}

var (
	tsigComment   = regexp.MustCompile(`(?m)^\s*(#|//).*$`)
	tsigOneLine   = regexp.MustCompile(`^(?:([\w-]+):)?([^\s:]+):(\S+)$`)
	tsigName      = regexp.MustCompile(`(?im)(?:^\s*key[ \t]+|\b(?:id|name):\s*)"?([^\s"{]+)`)
	tsigAlgorithm = regexp.MustCompile(`(?i)\balgorithm:?\s+"?([\w.-]+)`)
	tsigSecret    = regexp.MustCompile(`(?i)\bsecret:?\s+"?([A-Za-z0-9+/=]+)`)
)

// ReadTSIGKey reads the first key of a file in the syntax of BIND, Knot or NSD,
// or one line of the form algorithm:name:secret.
func ReadTSIGKey(path string) (*TSIGKey, error) {
	text, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text = strings.TrimSpace(tsigComment.ReplaceAllString(text, ""))
	field := func(pattern *regexp.Regexp) string {
		if match := pattern.FindStringSubmatch(text); match != nil {
			return match[1]
		}
		return ""
	}
	key := TSIGKey{Name: field(tsigName), Algorithm: field(tsigAlgorithm), Secret: field(tsigSecret)}
	if match := tsigOneLine.FindStringSubmatch(text); match != nil {
		key = TSIGKey{Algorithm: match[1], Name: match[2], Secret: match[3]}
	}
	if key.Name == "" || key.Secret == "" {
		return nil, fmt.Errorf("%s: no TSIG key found; give the output of tsig-keygen, or one line algorithm:name:secret", path)
	}
	if key.Algorithm == "" {
		key.Algorithm = dns.HmacSHA256
	}
	key.Name = dns.CanonicalName(key.Name)
	key.Algorithm = dns.CanonicalName(key.Algorithm)
	if !slices.Contains([]string{dns.HmacSHA1, dns.HmacSHA224, dns.HmacSHA256, dns.HmacSHA384, dns.HmacSHA512}, key.Algorithm) {
		return nil, fmt.Errorf("%s: TSIG algorithm %q is not supported; use hmac-sha256", path, key.Algorithm)
	}
	if _, err := base64.StdEncoding.DecodeString(key.Secret); err != nil {
		return nil, fmt.Errorf("%s: the TSIG secret is not base64; copy it again", path)
	}
	return &key, nil
}
