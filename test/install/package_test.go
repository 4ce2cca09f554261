//go:build linux && integration

package install

import (
	"fmt"
	"strings"
	"testing"

	"viewmerge/test/dnstest"
	"viewmerge/test/lab"
)

const (
	keyDir      = "/var/lib/viewmerge-keys"
	verifyTrial = "viewmerge verify --server 127.0.0.1:5300 --anchor /var/lib/viewmerge-signed/anchor.ds "
)

var services = []string{"viewmerge", "viewmerge-sign", "viewmerge-publish", "viewmerge-resolve"}

func TestFromInstallToPurge(t *testing.T) {
	lab.Need(t, "man")
	host := installedHost(t, newLAN(t), proxyAt)
	for _, service := range services {
		wantFailure(t, host, "systemctl is-enabled "+service, "disabled")
		host.Run("systemd-analyze security --threshold=20 " + service) // an exposure of 2.0, where 10 is none of the settings
		if complaints := host.Run("systemd-analyze verify " + service + ".service"); strings.Contains(complaints, "viewmerge") {
			t.Errorf("want no complaint about %s, got:\n%s", service, complaints)
		}
	}
	const read = "MANWIDTH=200 man --warnings 5 "
	dnstest.WantText(t, host.Run(read+"viewmerge-config.toml"), `zone.mode (default: "merge")`, "limits.transfers")
	dnstest.WantText(t, host.Run(read+"viewmerge-publish.toml"), "zone.validity (default: 14d)", "zone.secondary.require_tls")

	host.Run("systemctl start viewmerge; viewmerge verify --server 127.0.0.1:5300 --anchor /usr/share/viewmerge/example.ds www.example.; systemctl stop viewmerge")

	manual := section(t, "installing.md", "Set a zone up")
	trial := "umask 077\n" + manual.next("sh")
	dnstest.WantText(t, host.Run(trial), "example. SOA: secure")
	wantFailure(t, host, trial, "config.toml exists already")
	host.Run(manual.next("sh"))
	host.Run(trial)

	// A key that root adds is the signer's to read, and never the proxy's. The new output keeps the old one's group.
	host.Run("cd /var/lib/viewmerge-signed; chown viewmerge-keys:viewmerge secure.signed; chmod 640 secure.signed")
	host.Run("viewmerge keys add --zone example. --active --keys " + keyDir)
	await(t, host, "dig @127.0.0.1 -p 5300 example. DNSKEY", "ANSWER: 3")
	key := strings.Fields(host.Run("ls " + keyDir + "/*.private"))[0]
	host.Run(inService("viewmerge-sign", "cat "+key))
	wantFailure(t, host, inService("viewmerge-sign", "rm "+key), "Read-only")
	wantFailure(t, host, inService("viewmerge", "cat "+key), "Permission denied")
	wantFailure(t, host, "runuser -u viewmerge -- cat "+key, "Permission denied")
	wantFailure(t, host, inService("viewmerge", "touch /var/lib/viewmerge-signed/x"), "Read-only")

	// The publisher takes over from the signer with the command that init prints.
	ds := host.Run("systemctl disable --now viewmerge-sign 2>/dev/null; viewmerge ds --keys " + keyDir)
	_, printed, _ := strings.Cut(host.Run("viewmerge init /usr/share/viewmerge/example.zone --publish --dir /etc/viewmerge"), "run the publisher:\n")
	start, _, _ := strings.Cut(printed, "See how")
	host.Run(start)
	await(t, host, publisherStatus+"; journalctl -u viewmerge-publish", "publisher: CURRENT", "taking over a signed zone")
	dnstest.WantText(t, host.Read("/var/lib/viewmerge-signed/anchor.ds"), ds)

	listKeys := "cd " + keyDir + "; stat -c '%n %U %a' . *; sha256sum *"
	before := host.Run(listKeys)
	dnstest.WantText(t, host.Run("dpkg --purge viewmerge"), keyDir+" is left as it is")
	if after := host.Run(listKeys); after != before {
		t.Errorf("the keys were\n%s\nand are\n%s", before, after)
	}
	wantFailure(t, host, "pgrep viewmerge")
	wantFailure(t, host, "ls /etc/systemd/system/*/viewmerge* /var/lib/viewmerge "+proxyConfig, "viewmerge*': No such", "viewmerge': No such", "config.toml': No such")
}

func TestInitSeesToWhatTheServicesCannotRead(t *testing.T) {
	lab.Need(t, "knotd")
	host := installedHost(t, newLAN(t), proxyAt)
	lab.Knot(t, legacyAt, lab.ZoneFile{Origin: "example.", Path: dnstest.File(t, registryText(1, ""))})
	const oddZone = `/srv/it's a "$zone" \n`
	for _, path := range []string{"/root/zone", "/srv/closed", oddZone} {
		host.Write(path, registryText(1, ""))
	}
	host.Write("/root/key", dnstest.Read(lab.KeyFile(t)))
	host.Write("/root/ds", "plain DS "+dnstest.DS+"\n")
	host.Run(`chmod 600 /srv/closed; ln -s /root/zone /srv/link`)
	const initFrom = "viewmerge init --dir /etc/viewmerge/ "
	const transfer = "axfr://192.0.2.2/example. --tsig "

	wantFailure(t, host, "runuser -u viewmerge-keys -- "+initFrom+"/usr/share/viewmerge/example.zone", "only root")
	wantFailure(t, host, initFrom+"zone --ds ds", "the services could not read ds")
	host.Run("viewmerge keygen --zone example. --keys /etc/viewmerge/keys")
	wantFailure(t, host, initFrom+"/usr/share/viewmerge/example.zone", "/etc/viewmerge/keys has keys for example.")
	host.Run("rm -r /etc/viewmerge/keys; echo '# mine' >>" + proxyConfig)
	wantFailure(t, host, initFrom+"zone", "config.toml exists already")

	for _, c := range []struct{ script, prints, configured string }{
		{initFrom + "zone", "cannot read zone, so they follow a copy", `file = "legacy.zone"`},
		{initFrom + "/srv/closed", "follow a copy", `file = "legacy.zone"`},
		{initFrom + "/srv/link", "follow a copy", `file = "legacy.zone"`},
		{"chgrp viewmerge /srv/closed; chmod 640 /srv/closed; " + initFrom + "/srv/closed", "Wrote", `file = "/srv/closed"`},
		{"cp ds /srv; " + initFrom + "/srv/it* --ds /srv/ds", "2 secure", `/srv/it's a`},
		{initFrom + transfer + "key", "Wrote", `tsig = "transfer.key"`},
		{initFrom + transfer + "<(cat key)", "Wrote", `tsig = "transfer.key"`},
		{"install -m 600 key /etc/viewmerge/own.key; " + initFrom + transfer + "/etc/viewmerge/own.key", "Wrote", `tsig = "own.key"`},
	} {
		host.Run("systemctl stop viewmerge viewmerge-sign; rm -f /etc/viewmerge/* /var/lib/viewmerge-signed/*")
		dnstest.WantText(t, host.Run(c.script), c.prints)
		dnstest.WantText(t, host.Read(proxyConfig), c.configured)
		host.Run("rm /var/lib/viewmerge-signed/secure.signed; systemctl reset-failed; systemctl start viewmerge-sign")
		await(t, host, "cat /var/lib/viewmerge-signed/secure.signed", "RRSIG")
		host.Run("systemctl start viewmerge; " + verifyTrial + "www.example. signed.example./DS")
	}
	wantFailure(t, host, "runuser -u nobody -- cat /etc/viewmerge/own.key", "Permission denied")

	host.Run("viewmerge init /usr/share/viewmerge/example.zone --dir /srv/site")
	host.Run("runuser -u viewmerge -- viewmerge serve --dry-run --config /srv/site/config.toml")
	wantFailure(t, host, "runuser -u viewmerge -- ls /srv/site/keys", "Permission denied")
}

func TestUpgradeFromTheFirstRelease(t *testing.T) {
	host := newLAN(t).NewHost(proxyAt.Addr().String())
	bringPackage(t, host, firstRelease)
	// That release's init refused /etc/viewmerge, so its operators moved a site there.
	host.Run(`dpkg --install viewmerge_*.deb
viewmerge init /usr/share/viewmerge/example.zone --dir site
cp -a site/* /etc/viewmerge
systemctl enable --now viewmerge`)
	const state = "find /etc/viewmerge -type f ! -name resolve.env -exec sha256sum {} + | sort"
	const process = "systemctl show --property MainPID viewmerge"
	files, running := host.Run(state), host.Run(process)

	bringPackage(t, host, "HEAD")
	runbook := section(t, "runbook.md", "Upgrading")
	host.Run(runbook.next("sh"))
	if host.Run(state) != files || host.Run(process) != running {
		t.Errorf("the upgrade has changed the site, or restarted the proxy:\n%s", host.Run(state))
	}
	dnstest.WantText(t, host.Run(runbook.next("sh")), "is valid")
	host.Run(runbook.next("sh"))
	dnstest.WantText(t, host.Run(runbook.next("sh")), "ready\n")
	dnstest.WantText(t, host.Run("viewmerge status --json; systemctl is-enabled viewmerge"), `"version": "9.8.7`, "enabled")
	const verify = "viewmerge verify --server 127.0.0.1:5300 --anchor /etc/viewmerge/anchor.ds --sample /usr/share/viewmerge/example.zone"
	host.Run(verify)
	wantFailure(t, host, "systemctl is-active viewmerge-publish", "inactive")

	// These are the steps of docs/upgrading.md.
	host.Run(`mv /etc/viewmerge/keys/* /var/lib/viewmerge-keys
mv /etc/viewmerge/secure.signed /var/lib/viewmerge-signed
chown viewmerge-keys: /var/lib/viewmerge-keys/* /var/lib/viewmerge-signed/*
echo 'OPTIONS="/usr/share/viewmerge/example.zone --validity 100d"' >/etc/viewmerge/sign.env
systemctl start viewmerge-sign
sed -i 's|"secure.signed"|"/var/lib/viewmerge-signed/secure.signed"|' /etc/viewmerge/config.toml
systemctl reload viewmerge`)
	await(t, host, `viewmerge status | awk '$1 == "signatures" { print (substr($4, 2) + 0 > 50) ? "renewed" : "old" }'`, "renewed")
	host.Run(verify)
}

func TestTheResolversService(t *testing.T) {
	lab.Need(t, "knotd", "unbound")
	const upstream = "192.0.2.1"
	host := installedHost(t, newLAN(t, upstream, parentAt.Addr().String()), proxyAt)
	root := newParent(t)
	lab.Unbound(t, parentAt, root.anchor(), "interface: "+upstream, "access-control: 192.0.2.0/24 allow")
	wantFailure(t, host, "systemctl start viewmerge-resolve")
	dnstest.WantText(t, host.Run("systemctl stop viewmerge-resolve; journalctl -u viewmerge-resolve"), `"anchor", "upstream" not set`)

	host.Run(fmt.Sprintf("install -D -m 644 /dev/stdin /usr/share/dns/root.key <<<'%s'", dnstest.Read(root.anchor())))
	manual := section(t, "resolving.md", "Run the resolver")
	host.Write("/etc/viewmerge/resolve.env", manual.next("env"))
	dnstest.WantText(t, host.Run(manual.next("sh")), "status: NOERROR", " ad;")
	host.Run("systemctl reload viewmerge-resolve")
	await(t, host, "curl --silent http://127.0.0.1:8055/metrics", `viewmerge_reloads_total{result="success"} 1`)
	wantFailure(t, host, inService("viewmerge-resolve", "ls "+keyDir), "Permission denied")

	host.Write("/etc/systemd/system/viewmerge-resolve.socket", "[Socket]\nListenDatagram=127.0.0.9:53\nListenStream=127.0.0.9:53\n")
	host.Run("systemctl stop viewmerge-resolve; systemctl daemon-reload; systemctl start viewmerge-resolve.socket")
	for _, transport := range []string{"+notcp", "+tcp"} {
		dnstest.WantText(t, host.Run("dig @127.0.0.9 +dnssec . SOA "+transport), " ad;")
	}
}
