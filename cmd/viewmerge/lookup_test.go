package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"viewmerge/internal/resolve/lookup"
	"viewmerge/internal/resolve/probe"
	"viewmerge/test/dnstest"
)

func TestLookup(t *testing.T) {
	tree := dnstest.NewTree(t, dnstest.OptIn)
	tree["signed.org.example."] = dnstest.Zone(t, dnstest.Apex("signed.org.example.")+dnstest.Child)
	upstream := dnstest.NewResolver(t, tree.Zones()...)
	command := fmt.Sprintf("lookup --upstream %s --anchor %s ", upstream.Address, dnstest.RootAnchor(t))
	prints(t, exitOK, command+"WWW.signed.example", "www.signed.example. A: secure (NOERROR, AD may be set)", "3600 A 192.0.2.80",
		". (anchor): secure", "\n└─ example. (zone): secure", "(algorithm 253), Opt-In", "\n      └─ www.signed.example. (answer): secure")
	prints(t, exitOK, command+"signed.example mx", "signed.example. MX: secure", "signed.example. NSEC ")
	prints(t, exitOK, command+"to-unsigned.example/A", "to-unsigned.example. A: insecure (NOERROR, no AD): security ends at unsigned.example.",
		"└─ to-unsigned.example. (answer): secure: signed alias", "└─ unsigned.example. (name): insecure: no DS, in an Opt-In span", "to-unsigned.example. NSEC ")
	prints(t, exitFindings, command+"www.signed.org.example", "bogus (NOERROR, no AD)", "└─ org.example. (name): secure: proven empty non-terminal",
		"└─ signed.org.example. (name): bogus: signed.org.example. DNSKEY: the server has none")
	prints(t, exitOK, command+"www.signed.org.example --insecure org.example", "org.example. is declared insecure")
	prints(t, exitFindings, command+"www.signed.org.example --insecure org.example=2020-01-01", "bogus")
	prints(t, exitFindings, command+"host.example --time 2020-01-01", ". (anchor): bogus", "not yet valid")

	stdout, _ := call(t, exitFindings, command+"--json back.net. A www.signed.org.example. signed.example. DS")
	var asVerify probe.Report
	dnstest.Check(t, json.Unmarshal([]byte(stdout), &asVerify))
	if asVerify.Zone != "." || asVerify.Tally != (probe.Tally{Secure: 1, Insecure: 1, Bogus: 1}) || !asVerify.Results[2].AD {
		t.Errorf("as a report of verify it is %+v, want the root, one verdict of each kind, and AD on the last", asVerify)
	}
	var report lookup.Report
	dnstest.Check(t, json.Unmarshal([]byte(stdout), &report))
	if first := report.Results[0]; len(first.Chains) != 2 || len(first.Answer) != 3 || len(first.Chains[1].Links) != 4 || strings.Contains(stdout, "null") {
		t.Errorf("the report is %s", stdout)
	}

	upstream.Close()
	prints(t, exitFailed, command+"host.example", "nothing listens there; check --upstream")
}

func TestMistakesInTheFlagsOfResolveAndLookup(t *testing.T) {
	inEmptyDirectory(t)
	dnstest.Write(t, "anchor", ". DS "+dnstest.DS)
	const resolve = "resolve --listen 127.0.0.1:0 --anchor anchor --upstream 127.0.0.1:9 "
	for line, want := range map[string]string{
		"resolve --anchor anchor":                                `"upstream" not set`,
		"lookup a --upstream 127.0.0.1:9":                        `"anchor" not set`,
		"lookup --anchor anchor --upstream 127.0.0.1:9":          "at least 1 arg",
		"lookup a --anchor anchor --upstream=":                   "give 1 to 64",
		resolve + "--upstream dns.example":                       "--upstream: \"dns.example\" is not an IP address",
		resolve + "--upstream 127.0.0.1:9":                       "given twice",
		resolve + "--anchor missing":                             "no such file",
		resolve + "--anchor example.zone":                        "no DS or DNSKEY record",
		resolve + "--tls-ca anchor":                              "no --upstream starts with tls://",
		resolve + "--tls-ca anchor --upstream tls://127.0.0.2:9": "no certificate in PEM format",
		resolve + "--insecure a..b":                              "--insecure: \"a..b\" is not a domain name",
		resolve + "--insecure a,":                                "a name is missing",
		resolve + "--insecure a=soon":                            "write a time as",
		resolve + "--allow everyone":                             "--allow: \"everyone\" is not a network",
		resolve + "--admin localhost":                            "--admin: \"localhost\" is not an IP address",
		resolve + "--cache-mb 0":                                 "--cache-mb: 0 is not between",
		resolve + "--log-format xml":                             "neither text nor json",
	} {
		prints(t, exitFailed, line, want)
	}
}
