package zonefile_test

import (
	"encoding/base64"
	"strings"
	"testing"

	"viewmerge/internal/zone/zonefile"
	"viewmerge/test/dnstest"
)

// It starts as a comment does.
const secret = "//8tc2VjcmV0LXNlY3JldC1zZWM="

func wantKey(t *testing.T, text, name string) {
	t.Helper()
	text = strings.NewReplacer("SECRET", secret, "SEC RET", secret[:12]+" "+secret[12:]).Replace(text)
	key, err := zonefile.ReadTSIGKey(dnstest.File(t, text), name)
	if err != nil {
		t.Errorf("%q: %v", text, err)
	} else if key.Name.String() != "key." || key.Algorithm.String() != "hmac-sha512." || base64.StdEncoding.EncodeToString(key.Secret) != secret {
		t.Errorf("%q: got %s %s %q, want key. hmac-sha512. and the secret", text, key.Name, key.Algorithm, key.Secret)
	}
}

func TestTSIGKeyFiles(t *testing.T) {
	for _, text := range []string{
		"# made by hand\r\nkey \"Key\" {\r\n\talgorithm HMAC-SHA512;\r\n\tsecret \"SECRET\";\r\n};\r\n",
		`/* key old { secret "AAAA"; }; */ key key{secret "SEC RET"; algorithm "hmac-sha512."; }; // key b {`,
		"key key. {\n algorithm hmac-sha512; # not hmac-md5\n secret SECRET;\n};",
		"# hmac-sha512:key:AAAA\nkey:\n  - id: key\n    algorithm: hmac-sha512 # strong\n    secret: SECRET",
		"key:\n  - secret: 'SEC RET'\n    algorithm: hmac-sha512\n    id: \"key.\"",
		"key:\n name: \"key.\"\n algorithm: sha512\n secret: \"SECRET\"",
		`key: name: key algorithm: sha512 secret: "SECRET"`,
		"name: key\nalgorithm: hmac-sha512\nsecret: SECRET",
		"\ufeffhmac-sha512:key:SECRET",
		"// for transfers\nhmac-sha512:key:SEC RET\n",
	} {
		wantKey(t, text, "")
	}
}

func TestOneOfSeveralTSIGKeysIsTakenByName(t *testing.T) {
	for _, text := range []string{
		`key rndc { algorithm hmac-md5; secret "AAAA"; }; options { allow-transfer { key "key"; }; };
		key "key" { algorithm hmac-sha512; secret "SECRET"; };`,
		"server:\n  listen: 2001:db8::1@53\nremote:\n  - id: key\n    key: key\nkey:\n  - id: rndc\n    algorithm: hmac-md5\n    secret: AAAA\n" +
			"  - algorithm: hmac-sha512\n    id: key\n    secret: SECRET\nacl:\n  - id: other\n    key: rndc\n",
		"key:\n name: rndc\n algorithm: md5\n secret: AAAA\nkey:\n name: key\n algorithm: sha512\n secret: \"SECRET\"\nzone:\n name: example.\n",
		"hmac-md5:rndc:AAAA\nhmac-sha512:key:SECRET\n",
	} {
		wantKey(t, text, "KEY.")
		path := dnstest.File(t, text)
		_, err := zonefile.ReadTSIGKey(path, "")
		dnstest.WantError(t, err, `md5" is not supported`, `the keys "rndc", "key";`, "--tsig-name")
		_, err = zonefile.ReadTSIGKey(path, "other")
		dnstest.WantError(t, err, `no TSIG key named "other"; it has "rndc", "key"`)
	}
}

func TestFaultyTSIGKeyFilesDoNotShowTheSecret(t *testing.T) {
	for text, want := range map[string]string{
		"":                                "no TSIG key found",
		"key a { algorithm hmac-sha1; };": "no TSIG key found",
		`key a { secret "hush!"; };`:      "not base64",
		"key a { a\u017fecret hush; };":   "no TSIG key found",
		"hmac-sha3:a:hush":                "not supported",
	} {
		_, err := zonefile.ReadTSIGKey(dnstest.File(t, text), "")
		dnstest.WantError(t, err, want)
		if strings.Contains(err.Error(), "hush") {
			t.Error(err)
		}
	}
}
