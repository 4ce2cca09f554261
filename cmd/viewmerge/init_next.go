package main

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/publish/setup"
)

func printPublisherCommands(command *cobra.Command, plan *setup.Plan, apex wire.Name) {
	configPath := shellWord(filepath.Join(plan.Dir, setup.PublisherFile))
	_, err := os.Stat(plan.Job.Out)
	wasSigned := err == nil
	start := "viewmerge publish --config " + configPath
	switch {
	case plan.IsForServices() && wasSigned:
		start = fmt.Sprintf("echo 'OPTIONS=--adopt %s' > /run/viewmerge-publish.env\n  systemctl enable --now viewmerge-publish", plan.Job.Out)
	case plan.IsForServices():
		start = "systemctl enable --now viewmerge-publish"
	case wasSigned:
		start += " --adopt " + shellWord(plan.Job.Out)
	}
	command.Printf(`Wrote %[1]s, and the DS for the parent in %[2]s

Next, run the publisher:
  %[3]s
See how it stands:
  viewmerge status --config %[1]s
Fetch the zone as a secondary would:
  dig @%[4]s -p %[5]d -q %[6]s -t AXFR
`, configPath, shellWord(plan.Anchor()), start, shellWord(plan.Listen.Addr().String()), plan.Listen.Port(), shellWord(apex.String()))
}

func printProxyCommands(command *cobra.Command, plan *setup.Plan, zone *zoneFlags) {
	configPath := shellWord(filepath.Join(plan.Dir, setup.ConfigFile))
	tsig := optionalFlag("--tsig", zone.tsigFile) + optionalFlag("--tsig-name", zone.tsigName)
	ds := optionalFlag("--ds", plan.Job.DSFile)
	source := shellWord(plan.Job.Source.Location) + optionalFlag("--origin", zone.origin) + tsig
	serve := "viewmerge serve --config " + configPath
	sign := fmt.Sprintf("viewmerge sign %s%s --keys %s --out %s --watch", source, ds, shellWord(plan.Job.KeyDir), shellWord(plan.Job.Out))
	if plan.IsForServices() {
		serve = "systemctl enable viewmerge && systemctl restart viewmerge"
		sign = "systemctl enable --now viewmerge-sign"
	}
	command.Printf(`Wrote %[1]s, and the DS for the parent in %[2]s

Next, serve it:
  %[3]s
Validate what it answers:
  viewmerge verify --server %[4]s --anchor %[2]s --sample %[5]s
Audit both views:
  viewmerge check --config %[1]s%[6]s
Keep it signed:
  %[7]s
`, configPath, shellWord(plan.Anchor()), serve, shellWord(plan.Listen.String()), source, tsig+ds, sign)
}

func optionalFlag(flag, value string) string {
	if value == "" {
		return ""
	}
	return " " + flag + " " + shellWord(value)
}

var plainWord = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

// shellWord quotes text so that a shell takes it as it is.
func shellWord(text string) string {
	if plainWord.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}
