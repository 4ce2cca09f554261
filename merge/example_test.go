package merge_test

import (
	"fmt"
	"log"

	"github.com/miekg/dns"

	"viewmerge/merge"
	"viewmerge/views"
)

func ExampleMerger() {
	secure, err := views.OpenFile("example.", "../testdata/example.signed", views.Options{Secure: true})
	if err != nil {
		log.Panic(err)
	}
	defer secure.Close()
	legacy, err := views.OpenFile("example.", "../testdata/example.zone", views.Options{})
	if err != nil {
		log.Panic(err)
	}
	defer legacy.Close()
	query, err := new(dns.Msg).SetQuestion("www.unsigned.example.", dns.TypeA).SetEdns0(1232, true).Pack()
	if err != nil {
		log.Panic(err)
	}

	var m merge.Merger
	if err := m.Start(merge.Zone{Name: []byte("\x07example\x00")}, query); err != nil {
		log.Panic(err)
	}
	files := map[merge.View]*views.File{merge.Secure: secure, merge.Legacy: legacy}
	for request, more := m.Next(); more; request, more = m.Next() {
		fmt.Println("asks the", request.View, "view")
		m.Give(files[request.View].AppendReply(nil, request.Name, request.Type, request.DO))
	}

	var reply dns.Msg
	if err := reply.Unpack(m.AppendReply(nil, merge.Transport{})); err != nil {
		log.Panic(err)
	}
	fmt.Println(m.Result().Outcome, "to", reply.Ns[0].Header().Name)
	// Output:
	// asks the secure view
	// asks the legacy view
	// referral to unsigned.example.
}
