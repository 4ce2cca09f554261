//go:build linux && integration

// Package hsm tests the binary and its helper with keys in SoftHSM.
package hsm

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"viewmerge/internal/operate/config"
	"viewmerge/internal/operate/status"
	"viewmerge/internal/sign/hsm"
	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

func TestMain(m *testing.M) { lab.Main(m, false) }

// hsmSite is a publisher whose keys are in a token.
type hsmSite struct {
	t         *testing.T
	dir       string
	token     *lab.HSM
	publisher *lab.Process
	serial    int
}

func newHSMSite(t *testing.T, token *lab.HSM, pin string) *hsmSite {
	s := &hsmSite{t: t, dir: t.TempDir(), token: token}
	dnstest.Write(t, filepath.Join(s.dir, "publish.toml"), "listen = [\"127.0.0.1:0\"]\nadmin.listen = \"127.0.0.1:0\"\nstate_dir = \"state\"\nlog.level = \"debug\"\n"+
		"[[zone]]\nname = \"example.\"\nkeys = \"keys\"\nsource.file = \"zone\"\nfiles.whole = \"whole\"\npolicy = {}\n"+token.Keys()+pin)
	s.change()
	return s
}

func (s *hsmSite) try(line string) (output string, code int) {
	return lab.Try(s.t, s.dir, slices.Concat([]string{lab.Binary()}, strings.Fields(line), []string{"--zone", "example.", "--keys", "keys"}, s.token.Flags())...)
}

func (s *hsmSite) run(line string) {
	s.t.Helper()
	if output, code := s.try(line); code != 0 {
		s.t.Fatalf("%s: got exit code %d, want 0:\n%s", line, code, output)
	}
}

func (s *hsmSite) change() {
	s.serial++
	dnstest.Write(s.t, filepath.Join(s.dir, "zone"), dnstest.Text(dnstest.Churning(s.t, s.serial)))
}

func (s *hsmSite) await(what string, test func(*status.Published) bool) {
	s.t.Helper()
	var admin config.AdminAddress
	dnstest.Check(s.t, admin.UnmarshalText([]byte(dnstest.Must(url.Parse(s.publisher.Logged("url"))).Host)))
	dnstest.Eventually(s.t, time.Minute, what, func() bool { return test(&dnstest.Must(status.Fetch(s.t.Context(), admin.AddrPort)).Published[0]) })
}

func (s *hsmSite) awaitCurrent() {
	s.t.Helper()
	s.await("the change is published", func(p *status.Published) bool { return p.State == status.Current && int(p.SourceSerial) == s.serial })
	if log := s.publisher.Log(); strings.Contains(log, lab.TokenPIN) {
		s.t.Errorf("the log has the PIN:\n%s", log)
	}
}

func (s *hsmSite) awaitProblem(part string) {
	s.t.Helper()
	s.await("the HSM's problem shows", func(p *status.Published) bool {
		return slices.ContainsFunc(p.Problems, func(problem status.Problem) bool {
			return problem.Kind == status.ProblemHSM && strings.Contains(problem.Text, part)
		})
	})
}

func (s *hsmSite) signalHelper(signal syscall.Signal) {
	for _, pid := range s.publisher.Children() {
		_ = syscall.Kill(dnstest.Must(strconv.Atoi(pid)), signal) // it may just have been replaced
	}
}

func TestAPublisherOutlivesItsHSM(t *testing.T) {
	token := lab.SoftHSM(t)
	t.Setenv("CREDENTIALS_DIRECTORY", filepath.Dir(token.PINFile))
	s := newHSMSite(t, token, fmt.Sprintf("hsm.pin_credential = %q", filepath.Base(token.PINFile)))
	s.run("keygen")
	s.publisher = lab.Publisher(t, s.dir)
	s.awaitCurrent()
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		s.signalHelper(signal)
		s.change()
		s.awaitCurrent()
	}

	// It goes away, and stays away through a restart.
	served := func() string {
		return dnstest.CopyOf(dnstest.Must(dnstest.Secondary{Server: s.publisher.Address}.AXFR())).Text()
	}
	path := filepath.Join(s.dir, "publish.toml")
	dnstest.Write(t, path, dnstest.Read(path)+"\n[[zone.secondary]]\ngets = \"whole\"\nallow = [\"127.0.0.1\"]")
	s.publisher.Signal(syscall.SIGHUP)
	s.publisher.AwaitLog("msg=reloaded", 1)
	dnstest.Check(t, os.Rename(token.Tokens, token.Tokens+".away"))
	s.signalHelper(syscall.SIGKILL)
	s.awaitProblem("cannot open it through")
	lastGood := dnstest.Zone(t, served())
	s.change()
	s.publisher.Kill()
	s.publisher = lab.Publisher(t, s.dir)
	s.awaitProblem(lab.TokenLabel)
	s.publisher.AwaitLog("kind=signing", 1)
	if !dnstest.Zone(t, served()).Equal(lastGood) {
		t.Error("the last good version is not served")
	}
	dnstest.Check(t, os.Rename(token.Tokens+".away", token.Tokens))
	s.awaitCurrent()

	helpers := s.publisher.Children()
	s.publisher.Signal(syscall.SIGKILL)
	dnstest.Eventually(t, dnstest.Timeout, "the helper ends with the publisher", func() bool {
		stat, err := os.ReadFile("/proc/" + helpers[0] + "/stat")
		return err != nil || strings.Contains(string(stat), ") Z ")
	})
}

func TestARefusedPINIsNotTriedAgain(t *testing.T) {
	token := lab.SoftHSM(t)
	pinFile := dnstest.File(t, "not-the-pin")
	s := newHSMSite(t, token, fmt.Sprintf("hsm.pin_file = %q", pinFile))
	s.run("keygen --algorithm rsasha256")
	s.publisher = lab.Publisher(t, s.dir)
	s.awaitProblem("has refused the PIN")
	// Another try would now end otherwise, since it would find no token.
	dnstest.Check(t, os.Rename(token.Tokens, token.Tokens+".away"))
	time.Sleep(6 * time.Second)
	if log := s.publisher.Log(); strings.Contains(log, "cannot open") || strings.Contains(log, "not-the-pin") {
		t.Fatalf("want neither a failure to open nor the PIN in the log, got:\n%s", log)
	}
	dnstest.Check(t, os.Rename(token.Tokens+".away", token.Tokens))
	dnstest.Write(t, pinFile, "\ufeff"+lab.TokenPIN+"\r\n")
	s.awaitCurrent()
}

func TestKeysThatAnHSMHasAlreadyAreUsed(t *testing.T) {
	token := lab.SoftHSM(t)
	s := newHSMSite(t, token, fmt.Sprintf("hsm.pin_file = %q", token.PINFile))
	for id, key := range []crypto.Signer{
		dnstest.Must(rsa.GenerateKey(nil, 2048)), dnstest.Must(rsa.GenerateKey(nil, 2048)), dnstest.Must(ecdsa.GenerateKey(elliptic.P384(), nil)),
	} {
		file := dnstest.File(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: dnstest.Must(x509.MarshalPKCS8PrivateKey(key))})))
		lab.Run(t, "", "softhsm2-util", "--import", file, "--token", lab.TokenLabel, "--pin", lab.TokenPIN, "--label", fmt.Sprint("old", id), "--id", fmt.Sprint("0", id+1))
	}
	s.run("keys add --active --algorithm rsasha256 --hsm-label old0 --ksk")
	s.run("keys add --active --algorithm rsasha256 --hsm-label old1")
	for line, want := range map[string]string{
		"keys add --hsm-label old0 --algorithm rsasha256": "has the key \"old0\" already",
		"keys add --hsm-label old1":                       "is not for algorithm 13",
		"keys add --hsm-label old2":                       "is not for algorithm 13",
		"keys add --hsm-label none":                       "it has 0 key pairs with the label",
		"keys add --algorithm ed25519":                    "cannot be in an HSM",
	} {
		output, _ := s.try(line)
		dnstest.WantText(t, output, want)
	}
	output, _ := lab.Try(t, s.dir, lab.Binary(), "sign", "zone", "--keys", "keys", "--out", "signed")
	dnstest.WantText(t, output, "the key is in an HSM")
	s.publisher = lab.Publisher(t, s.dir)
	s.awaitCurrent()
	dnstest.WantText(t, lab.Run(t, s.dir, lab.Binary(), "keys", "roll", "algorithm", "ecdsa", "--config", "publish.toml"), "(algorithm 13) and key")
	s.await("four keys are in the HSM", func(p *status.Published) bool {
		return len(slices.DeleteFunc(p.Keys.Keys, func(key status.Key) bool { return key.Store != "hsm" })) == 4
	})
}

func TestZonesThatShareATokenUseUpOneTryBetweenThem(t *testing.T) {
	token := lab.SoftHSM(t)
	t.Setenv("PATH", filepath.Dir(lab.Binary())+":"+os.Getenv("PATH"))
	settings := hsm.Settings{Module: lab.HSMModule, Token: lab.TokenLabel, PINFile: dnstest.File(t, "another-pin"), Sessions: 1}
	dnstest.WantError(t, hsm.New(settings).Connect(), "has refused the PIN")
	dnstest.Check(t, os.RemoveAll(token.Tokens))
	dnstest.WantError(t, hsm.New(settings).Connect(), "has refused the PIN")
}
