package main

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/wire"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/resolve/anchor"
	"viewmerge/internal/resolve/resolver"
	"viewmerge/internal/sys/pemfile"
)

// trustFlags say whom resolve and lookup ask, and what they trust.
type trustFlags struct {
	upstreams, anchors, insecure []string
	authorities                  string
}

func (f *trustFlags) register(command *cobra.Command) {
	flags := command.Flags()
	flags.StringSliceVar(&f.upstreams, "upstream", nil, "ask the recursive resolver at `ADDRESS`, or at tls://ADDRESS#NAME; repeat it for more")
	flags.StringVar(&f.authorities, "tls-ca", "", "check upstreams' certificates against the authorities in `FILE` (default: the system's)")
	flags.StringArrayVar(&f.anchors, "anchor", nil, "trust the DS or DNSKEY records in `FILE`; repeat it for more")
	flags.StringSliceVar(&f.insecure, "insecure", nil, "do not validate at or below `NAME`, or with NAME=TIME until then; repeat it for more")
	required(command, "upstream", "anchor")
}

func (f *trustFlags) parse() (upstreams resolver.Upstreams, trust anchor.Source, err error) {
	upstreams.Servers, err = parseEach("upstream", f.upstreams, resolver.ParseUpstream)
	if err != nil {
		return upstreams, trust, err
	}
	usesTLS := slices.ContainsFunc(upstreams.Servers, func(u resolver.Upstream) bool { return u.TLSName != "" })
	switch count := len(upstreams.Servers); {
	case count == 0 || count > config.MaxServers:
		return upstreams, trust, fmt.Errorf("--upstream: give 1 to %d recursive resolvers", config.MaxServers)
	case f.authorities != "" && !usesTLS:
		return upstreams, trust, errors.New("--tls-ca is given, but no --upstream starts with tls://")
	}
	upstreams.Authorities, err = pemfile.LoadAuthorities(f.authorities)
	if err != nil {
		return upstreams, trust, fmt.Errorf("--tls-ca: %w", err)
	}
	trust.Files = f.anchors
	trust.Insecure, err = parseEach("insecure", f.insecure, parseException)
	return upstreams, trust, err
}

func parseException(text string) (exception anchor.Exception, err error) {
	name, until, ends := strings.Cut(text, "=")
	if strings.TrimSpace(name) == "" {
		return exception, errors.New("a name is missing")
	}
	exception.Name, err = wire.ParseTypedName(name)
	if err != nil || !ends {
		return exception, err
	}
	var end timeFlag
	err = end.Set(strings.TrimSpace(until))
	exception.Until = end.at
	return exception, err
}

// parseEach reads the values of a flag that may be repeated.
func parseEach[T any](flag string, texts []string, parse func(string) (T, error)) ([]T, error) {
	var values []T
	for _, text := range texts {
		value, err := parse(text)
		if err != nil {
			return nil, fmt.Errorf("--%s: %w", flag, err)
		}
		values = append(values, value)
	}
	return values, nil
}
