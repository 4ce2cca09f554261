//go:build linux

package lab

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"viewmerge/test/dnstest"
)

// What SoftHSM's token is opened with.
const (
	TokenLabel = "dnssec"
	TokenPIN   = "pin-1f0c77e2"
	HSMModule  = "/usr/lib/softhsm/libsofthsm2.so"
)

// HSM is a token that the test's processes find by their environment.
type HSM struct{ Tokens, PINFile string }

// SoftHSM makes one, and builds the helper beside the binary. The test cannot be parallel, but its subtests can.
func SoftHSM(t *testing.T) *HSM {
	t.Helper()
	Need(t, "softhsm2-util", "gcc")
	Run(t, "", "env", "CGO_ENABLED=1", "go", "build", "-trimpath", "-buildvcs=false", "-o", filepath.Dir(Binary()), "viewmerge/cmd/viewmerge-pkcs11")
	h := &HSM{Tokens: filepath.Join(t.TempDir(), "tokens"), PINFile: dnstest.File(t, TokenPIN+"\n")}
	dnstest.Check(t, os.Mkdir(h.Tokens, 0o700))
	t.Setenv("SOFTHSM2_CONF", dnstest.File(t, "log.level = ERROR\ndirectories.tokendir = "+h.Tokens+"\n"))
	Run(t, "", "softhsm2-util", "--init-token", "--free", "--label", TokenLabel, "--pin", TokenPIN, "--so-pin", "officer")
	return h
}

// Flags name it to a command.
func (h *HSM) Flags() []string {
	return []string{"--hsm-module", HSMModule, "--hsm-token", TokenLabel, "--hsm-pin-file", h.PINFile}
}

// Keys name it in a [[zone]] table, all but the PIN.
func (*HSM) Keys() string {
	return fmt.Sprintf("hsm.module = %q\nhsm.token = %q\n", HSMModule, TokenLabel)
}
