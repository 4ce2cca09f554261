package proxy_test

import (
	"context"
	"fmt"
	"log"
	"log/slog"

	"github.com/miekg/dns"

	"viewmerge/proxy"
)

func ExampleStart() {
	server, err := proxy.Start("../testdata/embedded.toml", proxy.Options{Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		log.Panic(err)
	}
	query := new(dns.Msg).SetQuestion("www.unsigned.example.", dns.TypeA).SetEdns0(1232, true)
	reply, err := dns.Exchange(query, server.Addresses()[0].String())
	if err != nil {
		log.Panic(err)
	}
	for _, record := range reply.Ns[:3] {
		fmt.Println(dns.Type(record.Header().Rrtype))
	}
	if err := server.Shutdown(context.Background()); err != nil {
		log.Panic(err)
	}
	// Output:
	// NS
	// NSEC3
	// RRSIG
}
