package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/netip"

	"github.com/spf13/cobra"

	"viewmerge/internal/dns/address"
	"viewmerge/internal/operate/config"
	"viewmerge/internal/resolve/forwarder"
	"viewmerge/internal/sys/logging"
)

const maxResolverCacheMB = min(1<<16, math.MaxInt>>20)

type resolveFlags struct {
	trust            trustFlags
	listen, allow    []string
	admin, logFormat string
	cacheMB          int
}

func resolveCommand() *cobra.Command {
	var f resolveFlags
	command := &cobra.Command{
		Use:   "resolve --upstream ADDRESS --anchor FILE",
		Short: "Run a validating resolver that knows Opt-In, in front of stock ones",
		Long: `Run a caching resolver that leaves iteration to its upstreams, and validates what
they say from the trust anchors down. It knows NSEC, NSEC3, Opt-Out and the Opt-In
of RFC 4956. Bogus data gets SERVFAIL, with an Extended DNS Error that says why.

It serves only loopback clients unless --allow lists others. The anchor files are
read again when they change, and on SIGHUP.`,
		Example: `  viewmerge resolve --listen 127.0.0.1:5353 --upstream 192.0.2.1 --anchor /usr/share/dns/root.key
  viewmerge resolve --listen 198.51.100.1 --allow 198.51.100.0/24 --upstream 'tls://192.0.2.1#dns.example' --anchor anchor.ds`,
		Args: cobra.NoArgs,
		RunE: work(f.run),
	}
	flags := command.Flags()
	flags.StringSliceVar(&f.listen, "listen", []string{"127.0.0.1:53"}, "serve UDP and TCP at `ADDRESS`; repeat it for more")
	flags.StringSliceVar(&f.allow, "allow", nil, "also serve clients in `NETWORK`; repeat it for more")
	flags.StringVar(&f.admin, "admin", "", "serve /metrics and the status page at `ADDRESS` (default: nowhere)")
	flags.IntVar(&f.cacheMB, "cache-mb", 32, "the size of the cache in `MEGABYTES`")
	flags.StringVar(&f.logFormat, "log-format", "text", "`FORMAT` of the log: text or json")
	f.trust.register(command)
	return command
}

func (f *resolveFlags) run(command *cobra.Command, _ []string) error {
	options, err := f.options()
	if err != nil {
		return err
	}
	options.Log = logging.New(command.ErrOrStderr(), f.logFormat, slog.LevelInfo)
	options.Sockets = inheritedSockets()
	reloads, stopReloads := hangups()
	defer stopReloads()
	server, err := forwarder.Start(options)
	if err != nil {
		return err
	}
	runUntilStopped(command.Context(), reloads, server.Reload)
	server.Shutdown(context.WithoutCancel(command.Context()))
	return nil
}

func (f *resolveFlags) options() (options forwarder.Options, err error) {
	switch {
	case f.cacheMB < 1 || f.cacheMB > maxResolverCacheMB:
		return options, fmt.Errorf("--cache-mb: %d is not between 1 and %d", f.cacheMB, maxResolverCacheMB)
	case f.logFormat != "text" && f.logFormat != "json":
		return options, fmt.Errorf("--log-format: %q is neither text nor json", f.logFormat)
	case len(f.listen) == 0:
		return options, errors.New("--listen: empty; give an address such as 127.0.0.1:5353")
	}
	options = forwarder.Options{CacheSize: f.cacheMB << 20, Dedicated: true}
	options.Upstreams, options.Trust, err = f.trust.parse()
	if err != nil {
		return options, err
	}
	options.Listen, err = parseEach("listen", f.listen, func(text string) (netip.AddrPort, error) { return address.Parse(text, address.DNSPort) })
	if err != nil {
		return options, err
	}
	options.Allow, err = parseEach("allow", f.allow, address.ParseNetwork)
	if err != nil || f.admin == "" {
		return options, err
	}
	options.Admin, err = parseEach("admin", []string{f.admin}, func(text string) (netip.AddrPort, error) { return address.Parse(text, config.AdminPort) })
	return options, err
}
