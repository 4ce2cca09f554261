package dnstest

import (
	"encoding/base32"
	"encoding/base64"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// DataForms gives the text forms of each type that BIND 9.18 reads, apart from the table
// that the product has. RandomData fills in what stands in angle brackets, and picks one
// of the choices between bars.
var DataForms = map[string][]string{
	"A": {"<ipv4>"}, "AAAA": {"<ipv6>"}, "NS": {"<name>"}, "CNAME": {"<name>"}, "DNAME": {"<name>"}, "PTR": {"<name>"},
	"MB": {"<name>"}, "MG": {"<name>"}, "MR": {"<name>"}, "NSAP-PTR": {"<name>"},
	"MINFO": {"<name> <name>"}, "RP": {"<name> <name>"}, "TALINK": {"<name> <name>"},
	"MX": {"<u16> <name>"}, "AFSDB": {"<u16> <name>"}, "RT": {"<u16> <name>"}, "KX": {"<u16> <name>"}, "LP": {"<u16> <name>"},
	"TXT": textForms, "SPF": textForms, "NINFO": textForms, "AVC": textForms, "RESINFO": textForms, "WALLET": textForms,
	"KEY":    {"<256|512|ZONE|HOST> <0|3|DNSSEC|EMAIL> <algorithm> <base64>", "<49152|NOKEY> 3 <algorithm>"},
	"DNSKEY": keyForms, "CDNSKEY": keyForms, "RKEY": {"0 <u8> <algorithm> <base64>"},
	"DS": digestForms, "CDS": digestForms, "TA": digestForms, "DLV": digestForms,
	"TLSA": daneForms, "SMIMEA": daneForms, "SVCB": serviceForms, "HTTPS": serviceForms,
	"DHCID": {"<base64>"}, "OPENPGPKEY": {"<base64>"}, "HHIT": {"<base64>"}, "BRID": {"<base64>"},
	"EID": {"<hex>"}, "NIMLOC": {"<hex>"},
	"NULL": genericForms, "UINFO": genericForms, "UID": genericForms, "GID": genericForms, "UNSPEC": genericForms, "TYPE4711": genericForms,
	"NID": {"<u16> <x4>:<x4>:<x4>:<x4>"}, "L64": {"<u16> <x4>:<x4>:<x4>:<x4>"}, "L32": {"<u16> <ipv4>"},

	"WKS":   {"<ipv4> <6|17|tcp|udp> <u8> <53|domain> <u16>", "<ipv4> <u8>"},
	"HINFO": {"<string> <string>"},
	"X25":   {"3110<u32>", `"0311<u16>"`},
	"ISDN":  {"<string>", "<string> <string>"},
	"NSAP":  {"0x<x2>.<x4>.<x2>", "0X<x4>"},
	"SIG":   {"<type> <algorithm> <u8> <u32> <date> <date> <u16> <name> <base64>"},
	"PX":    {"<u16> <name> <name>"},
	"GPOS":  {`-<u8>.<u8> "<u8>.5" <u16>`},
	"LOC": {
		"<0|52|89> <0|7|59> <0|32.3|59.999|1.001> <N|S> <0|4|179> <0|59> <0.1|17.35|58.007> <E|W> <0|-2.01m|-0.5|8848.86m|42849672.95m>",
		"<0|90> <N|S> 180 <E|W> -100000m <0|0.01m|0.3|1|15m|90000000m> <0.09|700|10000m> <2m|0.5m|3000>",
		"12 30 S 77 2 W <u16>.<0|07|5>m <u16>m",
	},
	"NXT":      {"<name> A <NS|25|NXT> <MX|127>", "<name>"},
	"SRV":      {"<u16> <u16> <u16> <name>"},
	"ATMA":     {"<x4>.<x2>", "+<u16>.<u32>"},
	"NAPTR":    {`<u16> <u16> <string> <string> <""|"!^.*$!sip:a@b.example!"|"/(a)\\/b/\\1\"/i"> <name>`},
	"CERT":     {"<u16|PKIX|IPKIX|ispki|OID> <u16> <algorithm> <base64>"},
	"A6":       {"0 <ipv6>", "<1|9|64|127> <ipv6> <name>", "128 <name>"},
	"SINK":     {"<u8> <u8> <u8> <base64>", "<u8> <u8> <u8>"},
	"APL":      {"", "1:<ipv4>/<0|24|32> !2:<ipv6>/<0|64|128>", "!1:<0.0.0.0|10.0.0.0|192.0.2.0>/8"},
	"SSHFP":    {"<u8> 1 <hex20>", "<u8> 2 <hex32>", "<u8> <3|200> <hex>", "<u8> 9"},
	"IPSECKEY": {"<u8> 0 <u8> . <base64>", "<u8> 1 <u8> <ipv4> <base64>", "<u8> 2 <u8> <ipv6> <base64>", "<u8> 3 <u8> <name> <base64>"},
	"RRSIG":    {"<type> <algorithm> <3|127|255> 60 <date|u32> <date|u32> <u16> <name> <base64>"},
	"NSEC":     {"<name> <type>", "<name> <type> <type> <type> <type>"},
	"NSEC3":    {"1 <0|1> <0|10> <-|x4|hex20> <hash>", "1 <0|1> 0 - <hash> <type> <type> <type>"},

	"NSEC3PARAM": {"<u8> <u8> <u16> <-|x2|x4>"},
	"HIP":        {"<u8> <x4><x4> AwEAAb<A|c>=", "<u8> <x2> AAAA <name> <name>"},
	"CSYNC":      {"<u32> <u16>", "<u32> <u16> <type> <type> <type>"},
	"ZONEMD":     {"<u32> <u8> 1 <hex48>", "<u32> <u8> 2 <hex64>", "<u32> <u8> 240 <hex20>"},
	"DSYNC":      {"<type> <u8|NOTIFY> <u16> <name>"},
	"EUI48":      {"<x2>-<x2>-<x2>-<x2>-<x2>-<x2>"},
	"EUI64":      {"<x2>-<x2>-<x2>-<x2>-<x2>-<x2>-<x2>-<x2>"},
	"URI":        {"<u16> <u16> <quoted|long>"},
	"CAA":        {"<u8> <issue|iodef|Tag9|averyverylongtagname> <string|long>"},
	"DOA":        {"<u32> <u32> <u8> <string> <base64|->"},
	"AMTRELAY":   {"<u8> <0|1> 0 .", "<u8> <0|1> 1 <ipv4>", "<u8> <0|1> 2 <ipv6>", "<u8> <0|1> 3 <name>", `\# 3 <x2> 44 <x2>`},
}

var (
	textForms    = []string{"<string>", "<string> <string> <string>", "<quoted>(<string>)<quoted>"}
	keyForms     = []string{"<u16|ZONE|0x101> <3|DNSSEC> <algorithm> <base64>"}
	daneForms    = []string{"<u8> <u8> <u8> <hex>"}
	genericForms = []string{`\# 0`, `\# 1 <x2>`, `\# 4 <x4> <x4>`, `\# 20 <hex20>`}
	digestForms  = []string{
		"<u16> <algorithm> <1|SHA-1> <hex20>", "<u16> <algorithm> <2|sha256> <hex32>", "<u16> <algorithm> <4|SHA-384> <hex48>", "<u16> <algorithm> 99 <hex>",
	}
	serviceForms = []string{
		"<u16> <name>",
		`1 <name> <port=53|port="853"> alpn=<h2|"h2,h3"|"a\\,b,c\\\\d"|\001\"\032> <no-default-alpn|ech=AAEC|ech>`,
		"2 . ipv6hint=<ipv6>,<ipv6> mandatory=<ipv4hint|ipv6hint,key4> ipv4hint=<ipv4>,<ipv4>",
		`3 "Quoted" <key7|dohpath>="/q{?dns}" key8 key65280=<quoted> key9=<x4>`,
		`4 . key1=\002h2 key3=\000\053 key100= key101=""`,
	}
)

var placeholder = regexp.MustCompile(`<[^<>]+>`)

// RandomData gives valid data for one of the types of DataForms, in a master file's text.
func RandomData(random *rand.Rand, mnemonic string) string {
	g := dataMaker{random}
	return placeholder.ReplaceAllStringFunc(g.pick(DataForms[mnemonic]...), func(choices string) string {
		return g.fill(g.pick(strings.Split(choices[1:len(choices)-1], "|")...))
	})
}

// RandomLabel gives a label with any octets in it, in a master file's text.
func RandomLabel(random *rand.Rand) string { return dataMaker{random}.text(1+random.IntN(8), "") }

type dataMaker struct{ *rand.Rand }

func (g dataMaker) pick(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g dataMaker) octets(size int) []byte {
	data := make([]byte, size)
	for i := range data {
		data[i] = byte(g.Uint32())
	}
	return data
}

// number favours the ends of its range.
func (g dataMaker) number(bits int) string {
	limit := uint64(1)<<bits - 1
	return strconv.FormatUint([]uint64{0, limit, g.Uint64N(limit), g.Uint64N(limit)}[g.IntN(4)], 10)
}

// text gives size octets. Those in bare stand as they are, and other odd ones are escaped.
func (g dataMaker) text(size int, bare string) string {
	const letters, odd = "abcxyzABCXYZ019-_", `.\"();$@ /*#,=`
	var text strings.Builder
	for range size {
		switch c := odd[g.IntN(len(odd))]; g.IntN(12) {
		case 0:
			fmt.Fprintf(&text, `\%03d`, g.IntN(256))
		case 1:
			if !strings.Contains(bare, string(c)) {
				text.WriteByte('\\')
			}
			text.WriteByte(c)
		default:
			text.WriteByte(letters[g.IntN(len(letters))])
		}
	}
	return text.String()
}

func (g dataMaker) quoted(size int) string { return `"` + g.text(size, ".();$@ /*#,=") + `"` }

// broken may spread text over lines.
func (g dataMaker) broken(text string) string {
	if at := g.IntN(2 * len(text)); at < len(text) {
		return "(" + text[:at] + " ; a comment \"(\n\t" + text[at:] + ")"
	}
	return text
}

// fill returns a choice that is no placeholder as it is.
func (g dataMaker) fill(choice string) string {
	switch choice {
	case "u8", "u16", "u32":
		return g.number(Must(strconv.Atoi(choice[1:])))
	case "x2", "x4":
		return fmt.Sprintf(g.pick("%x", "%X"), g.octets(Must(strconv.Atoi(choice[1:]))/2))
	case "hex20", "hex32", "hex48", "hex64":
		return fmt.Sprintf("%x", g.octets(Must(strconv.Atoi(choice[3:]))))
	case "hex":
		return g.broken(fmt.Sprintf("%X", g.octets(1+g.IntN(40))))
	case "base64":
		return g.broken(base64.StdEncoding.EncodeToString(g.octets(1 + g.IntN(70))))
	case "hash":
		return strings.ToLower(base32.HexEncoding.EncodeToString(g.octets(20)))
	case "ipv4":
		return netip.AddrFrom4([4]byte(g.octets(4))).String()
	case "ipv6":
		return g.pick(netip.AddrFrom16([16]byte(g.octets(16))).String(), "::", "2001:DB8::1", "::ffff:192.0.2.1", "::192.0.2.1")
	case "name":
		return g.pick("@", ".", "Host", "ns.Example.NET.", "a"+RandomLabel(g.Rand)+"."+RandomLabel(g.Rand)+g.pick("", "."))
	case "string":
		return g.pick(g.quoted(g.IntN(12)), g.quoted(255), "a"+g.text(g.IntN(12), ".$@/*#,="))
	case "quoted":
		return g.quoted(g.IntN(12))
	case "long":
		return g.quoted(256 + g.IntN(200))
	case "date":
		return fmt.Sprintf("%d%02d%02d%02d%02d%02d", 1970+g.IntN(136), 1+g.IntN(12), 1+g.IntN(28), g.IntN(24), g.IntN(60), g.IntN(60))
	case "algorithm":
		return g.pick("0", "8", "13", "200", "RSASHA256", "ed25519", "NSEC3RSASHA1", "ECDSAP384SHA384")
	case "type":
		return g.pick("A", "ns", "NULL", "WKS", "CAA", "RESINFO", "DSYNC", "HTTPS", "DLV", "TYPE65280", fmt.Sprint("TYPE", 51+g.IntN(60)), fmt.Sprint("TYPE", 7+g.IntN(33)))
	}
	return choice
}
