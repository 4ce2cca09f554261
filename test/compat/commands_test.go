//go:build linux && integration

package compat

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

var (
	commandList = regexp.MustCompile(`(?s)Available Commands:\n(.*?\n)\n`)
	// The groups are the short form, the long form, the value's name and the help.
	flagLine    = regexp.MustCompile(`(?m)^ +(?:(-\w), )?(--[\w-]+)( \S+)?   +(.*)$`)
	flagDefault = regexp.MustCompile(`\(default ([^)]*)\)$`)
)

func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	keepsPromises(t, "commands.txt", offeredBy(t, ""))
}

// offeredBy reads the help of a command, and of those below it.
func offeredBy(t *testing.T, command string) []string {
	help := lab.Run(t, "", viewmerge(command+" --help")...)
	name := "viewmerge" + command
	offered := []string{name}
	for _, match := range flagLine.FindAllStringSubmatch(help, -1) {
		short, long := match[1], match[2]
		if match[3] == "" {
			offered = append(offered, name+" "+long)
		} else {
			offered = append(offered, name+" "+long+" VALUE")
		}
		if short != "" {
			offered = append(offered, name+" "+short+" is "+long)
		}
		if value := flagDefault.FindStringSubmatch(match[4]); value != nil {
			offered = append(offered, name+" "+long+" defaults to "+value[1])
		}
	}
	if list := commandList.FindStringSubmatch(help); list != nil {
		for line := range strings.Lines(list[1]) {
			offered = append(offered, offeredBy(t, command+" "+strings.Fields(line)[0])...)
		}
	}
	return offered
}

// These run in order, in a site whose proxy is at $DNS and $ADMIN.
const commandLines = `version
--version
completion bash
man pages
no-such-command
serve --no-such-flag
init legacy.zone --dir new --origin example. --style opt-out --algorithm ed25519 --listen 127.0.0.1:5300 --admin 127.0.0.1:8053
init legacy.zone --dir new
serve --config new/config.toml --dry-run
serve --config missing.toml
keygen --zone example. --keys ecdsa --algorithm ecdsap256sha256
keygen --zone example. --keys rsa --algorithm rsasha256
keygen --zone example. --keys optin --style opt-in
keygen --zone example. --keys none --style nsec
ds --keys keys
ds --keys none
split legacy.zone --out split.zone --ds hosted.ds
split missing.zone --out split.zone
sign legacy.zone --keys keys --out again.signed --validity 30d --refresh 10d --max-loss 50 --force --exec true
sign legacy.zone --keys keys --out failed.signed --exec false
sign legacy.zone --keys none --out again.signed
check --config config.toml
check --secure secure.signed --legacy legacy.zone --subset --expiry-warning 1d --json
check --secure secure.signed --legacy legacy.zone --ds hosted.ds
check --secure secure.signed --legacy legacy.zone --time 2001-01-01
check --secure missing.signed --legacy legacy.zone
explain --config config.toml www.unsigned.example. A --no-do
explain --config missing.toml example.
verify --server $DNS --anchor anchor.ds --type NS unsigned.example. signed.example./DS
verify --server $DNS --anchor anchor.ds --sample legacy.zone --count 5 --seed 1 --json
verify --server $DNS --anchor new/anchor.ds
verify --server $DNS --anchor missing.ds
status --admin $ADMIN
status --admin $ADMIN --require-ready
status --config missing.toml`

func TestExitCodes(t *testing.T) {
	t.Parallel()
	dir := anySite(t)
	dnstest.Write(t, filepath.Join(dir, "hosted.ds"), "hosted.example. DS "+dnstest.DS)
	proxy := serve(t, dir)
	offered := proxy.exitCodes(commandLines)
	offered = append(offered, fmt.Sprintf("%d: serve, after SIGTERM", proxy.stop()))
	keepsPromises(t, "exit-codes.txt", offered)
}
