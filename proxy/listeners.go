package proxy

import (
	"errors"
	"fmt"
	"net/netip"
	"os"

	"viewmerge/internal/transport/listen"
)

var errNoListen = errors.New(`listen: missing; add a line such as listen = ["127.0.0.1:5300"]`)

func (s *Server) openListeners(set *settings, inherited []*os.File) error {
	if len(set.Listen)+len(inherited) == 0 {
		return fmt.Errorf("%s: %w", set.Path, errNoListen)
	}
	plan := listen.Plan{
		DNS: listen.Addresses{Setting: "listen"}, TLS: listen.Addresses{Setting: "tls.listen"},
		Inherited: inherited, Workers: len(s.workers),
	}
	for _, a := range set.Listen {
		plan.DNS.List = append(plan.DNS.List, a.AddrPort)
	}
	for _, a := range set.TLS.Listen {
		plan.TLS.List = append(plan.TLS.List, a.AddrPort)
	}
	if admin := set.Admin.Listen.AddrPort; admin.IsValid() {
		plan.Admin = listen.Addresses{Setting: "admin.listen", List: []netip.AddrPort{admin}}
	}
	if err := s.front.Open(plan); err != nil {
		return fmt.Errorf("%s: %w", set.Path, err)
	}
	if s.front.ServesTLS() && set.certificate == nil {
		s.front.Close()
		return fmt.Errorf("%s: tls.certificate: missing, but a socket named tls was passed; set it and tls.key", set.Path)
	}
	return nil
}
