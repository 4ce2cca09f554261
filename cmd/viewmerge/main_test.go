package main

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/spf13/pflag"

	"viewmerge/internal/resolve/probe"
	"viewmerge/internal/zone/audit"
	"viewmerge/proxy"
	"viewmerge/test/dnstest"
)

// call runs a command line, checks its exit code, and returns what it printed.
func call(t *testing.T, wantCode int, line string, more ...string) (stdout, stderr string) {
	t.Helper()
	var out, errs strings.Builder
	if code := run(t.Context(), append(strings.Fields(line), more...), &out, &errs); code != wantCode {
		t.Fatalf("%s exits with %d, want %d:\n%s%s", line, code, wantCode, &out, &errs)
	}
	return out.String(), errs.String()
}

func prints(t *testing.T, wantCode int, line string, parts ...string) {
	t.Helper()
	stdout, stderr := call(t, wantCode, line)
	dnstest.WantText(t, stdout+stderr, parts...)
}

func inEmptyDirectory(t *testing.T) {
	t.Helper()
	t.Chdir(t.TempDir())
	dnstest.Write(t, "example.zone", dnstest.Registry)
}

func TestFromAnUnsignedZoneToVerifiedReplies(t *testing.T) {
	for _, style := range []string{"opt-out", "opt-in"} {
		inEmptyDirectory(t)
		prints(t, exitOK, "init example.zone --dir site --listen 127.0.0.1:0 --admin 127.0.0.1:0 --style "+style,
			"Kept 1 of 5 delegations: 1 secure", "viewmerge serve --config "+filepath.Join("site", "config.toml"))
		prints(t, exitFailed, "init example.zone --dir site", "exists already")
		prints(t, exitOK, "serve --dry-run --config site/config.toml", "is valid")
		prints(t, exitOK, "check --config site/config.toml", "0 errors, 0 warnings")
		prints(t, exitOK, "explain --config site/config.toml WWW.unsigned.example", "R_A", "R_B", "Rule: referral", "dropped  authority   example. 3600 SOA", "kept     additional")
		prints(t, exitOK, "sign example.zone --keys site/keys --out site/secure.signed", "Made 0 signatures", "Nothing signed has changed")

		server := dnstest.Must(proxy.Start("site/config.toml", proxy.Options{Logger: slog.New(slog.DiscardHandler)}))
		verifying := fmt.Sprintf("verify --server %s --anchor site/anchor.ds ", server.Addresses()[0])
		prints(t, exitOK, verifying+"--sample example.zone", " 0 bogus")
		prints(t, exitOK, verifying+"unsigned.example signed.example DS", "unsigned.example. A: insecure (NOERROR, no AD)", "signed.example. DS: secure (NOERROR, AD may be set)")
		var report probe.Report
		stdout, _ := call(t, exitFindings, verifying+"--json --time 2001-01-01")
		dnstest.Check(t, json.Unmarshal([]byte(stdout), &report))
		if report.Bogus != 1 || report.Results[0].Type != "SOA" {
			t.Errorf("got the results %+v, want one bogus SOA", report.Results)
		}
		prints(t, exitFailed, verifying+"example.net", "not in the anchor's zone")
		dnstest.Check(t, server.Shutdown(t.Context()))
		prints(t, exitFailed, verifying, "that the server is running")
	}
}

func TestKeygenSplitSignCheck(t *testing.T) {
	inEmptyDirectory(t)
	ds, _ := call(t, exitOK, "keygen --zone EXAMPLE --keys keys")
	if again, _ := call(t, exitOK, "ds --keys keys"); again != ds || !strings.HasPrefix(ds, "example. 3600 IN DS ") || strings.Count(ds, "\n") != 1 {
		t.Errorf("%q, then %q", ds, again)
	}
	prints(t, exitOK, "keygen --zone example --keys other --style opt-in", " 253 2 ", "treat the zone as unsigned")
	dnstest.Write(t, "ds", "hosted DS "+dnstest.DS)
	prints(t, exitOK, "split example.zone --ds ds --out split", "2 secure")
	prints(t, exitOK, "sign example.zone --ds ds --keys keys --out signed", "2 secure", "NSEC3 Opt-Out, serial 1")
	prints(t, exitOK, "check --secure signed --legacy example.zone --ds ds --subset", "0 errors")
	var report audit.Report
	stdout, _ := call(t, exitFindings, "check --secure signed --legacy example.zone --json")
	dnstest.Check(t, json.Unmarshal([]byte(stdout), &report))
	if report.Errors != 1 || report.Findings[0].Name != "hosted.example." {
		t.Errorf("got the findings %+v, want one error at hosted.example.", report.Findings)
	}
	before := dnstest.Read("signed")
	prints(t, exitFailed, "sign example.zone --keys other --out signed", "would make the zone bogus", "--force")
	if dnstest.Read("signed") != before {
		t.Error("other keys have signed the output")
	}
	prints(t, exitOK, "sign example.zone --keys other --out signed --force", "Opt-In, serial 2", "Warning: forced")
}

func TestZoneOnStandardInputAndOddPaths(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("needs a POSIX shell")
	}
	inEmptyDirectory(t)
	defer func(stdin *os.File) { os.Stdin = stdin }(os.Stdin)
	os.Stdin = dnstest.Must(os.Open("example.zone"))
	defer os.Stdin.Close()
	const dir = `it's "$(here)"`
	stdout, _ := call(t, exitOK, "init - --dir", dir)
	dnstest.WantText(t, stdout, `--config 'it'\''s "$(here)"/config.toml'`)
	call(t, exitOK, "check --config", dir+"/config.toml")
	call(t, exitOK, "sign example.zone", "--keys", dir+"/keys", "--out", dir+"/out", "--exec", `cp "$VIEWMERGE_OUT" copy`)
	dnstest.WantText(t, dnstest.Read("copy"), "RRSIG")
}

func TestErrorsSayWhatToDo(t *testing.T) {
	inEmptyDirectory(t)
	dnstest.Write(t, "deaf.toml", "[[zone]]\nname = \"example\"\nmode = \"legacy\"\nlegacy.file = \"example.zone\"")
	for line, want := range map[string]string{
		"serve --dry-run --config deaf.toml":      "deaf.toml: listen: missing",
		"serve":                                   "viewmerge serve --help",
		"serv":                                    "Did you mean",
		"check --secure a":                        "--help",
		"check --secure a --legacy b":             "open a",
		"serve --config missing":                  "open missing",
		"keygen --zone a --keys k --style nsec":   "use opt-out or opt-in",
		"sign example.zone --keys k --out o":      "viewmerge keygen",
		"sign x --keys k --out o --watch":         "viewmerge keygen",
		"sign x --keys k --out o --validity 14":   "with a unit",
		"split example.zone --out no/such/file":   "cannot write no/such/file",
		"split example.zone --origin b --out o":   "the SOA is for example.",
		"verify --server x --anchor example.zone": "not an IP address",
	} {
		stdout, stderr := call(t, exitFailed, line)
		dnstest.WantText(t, stderr, want)
		if stdout != "" {
			t.Errorf("%s prints %q", line, stdout)
		}
	}
}

func TestEveryCommandHasAnExampleAndIsInTheManual(t *testing.T) {
	manual := dnstest.Read("../../docs/commands.md")
	commands := rootCommand().Commands()
	for _, command := range commands {
		commands = append(commands, command.Commands()...)
	}
	for _, command := range commands {
		name := strings.TrimPrefix(command.CommandPath(), "viewmerge ")
		prints(t, exitOK, name+" --help", "Examples:\n  viewmerge "+name)
		dnstest.WantText(t, manual, "`"+name)
		command.Flags().VisitAll(func(flag *pflag.Flag) { dnstest.WantText(t, manual, "--"+flag.Name) })
	}
}

func TestOutDashIsStandardOutput(t *testing.T) {
	inEmptyDirectory(t)
	call(t, exitOK, "keygen --zone example --keys keys")
	for line, signed := range map[string]bool{"split example.zone --out -": false, "sign example.zone --keys keys --out -": true} {
		stdout, stderr := call(t, exitOK, line)
		if _, hashed := dnstest.Zone(t, stdout).Hashed(); hashed != signed || !strings.Contains(stderr, "Wrote to standard output") {
			t.Errorf("%s:\n%s%s", line, stdout, stderr)
		}
	}
	prints(t, exitFailed, "sign example.zone --keys keys --out - --watch", "need a file")
	if entries := dnstest.Must(os.ReadDir(".")); len(entries) != 2 {
		t.Errorf("files were made: %v", entries)
	}
}

func TestSignAsksTheParentsServers(t *testing.T) {
	inEmptyDirectory(t)
	const root = "$TTL 60\n. SOA a. b. 1 1 1 1 1\nexample. NS ns.example.\n"
	oldDS, _ := call(t, exitOK, "keygen --zone example --keys old")
	newDS, _ := call(t, exitOK, "keygen --zone example --keys new")
	parent := dnstest.NewServer(t, dnstest.Zone(t, root+oldDS))
	signing := fmt.Sprintf("sign example.zone --out signed --parent-servers %s --keys ", parent.Address)
	prints(t, exitFailed, signing+"new", "the parent's DS does not name")
	prints(t, exitOK, signing+"old", "serial 1")
	parent.Load(dnstest.Zone(t, dnstest.Head)) // the child's own server knows of no DS
	prints(t, exitFailed, signing+"new", parent.Address.String(), "does not answer for the parent")
	parent.Load(dnstest.Zone(t, root+oldDS+newDS))
	prints(t, exitFailed, signing+"new", "not published yet", "--force")
	prints(t, exitOK, signing+"new --force", "serial 2", "Warning: forced")
}
