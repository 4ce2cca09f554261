package rdata

import (
	"fmt"
	"strconv"
)

// recordType is one row of the table.
type recordType struct {
	number   uint16
	mnemonic string
	traits   trait
	fields   []field // nil if the only text form is that of RFC 3597
}

type trait uint8

const (
	// portable: BIND 9.18, Knot 3.2, NSD 4.6 and ldns 1.8 all read the text form alike.
	portable trait = 1 << iota
	// folded: the canonical form has the names in lower case.
	folded
	// outlined: the message codec expands the names, and checks the sizes.
	outlined
	// compressible: a type of RFC 1035, whose names any sender may compress.
	compressible
	// anyData: Check passes whatever the data is.
	anyData

	original = folded | outlined | compressible
	named    = folded | outlined
)

// The fields that several types share.
var (
	hostFields       = []field{{"name", domainName}}
	preferenceFields = []field{{"preference", uint16Field}, {"host", domainName}}
	textFields       = []field{{"text", characterStrings}}
	keyFields        = []field{{"flags field", keyFlags}, {"protocol", keyProtocol}, {"algorithm", algorithm}, {"key", base64Rest}}
	digestFields     = []field{{"key tag", uint16Field}, {"algorithm", algorithm}, {"digest type", digestType}, {"digest", keyDigest}}
	daneFields       = []field{{"usage", uint8Field}, {"selector", uint8Field}, {"matching type", uint8Field}, {"certificate data", hexRest}}
	serviceFields    = []field{{"priority", uint16Field}, {"target", quotableName}, {"parameter list", serviceParameters}}
	locatorFields    = []field{{"preference", uint16Field}, {"value", locator64}}
	signatureFields  = []field{
		{"type covered", typeNumber}, {"algorithm", algorithm}, {"label count", uint8Field}, {"original TTL", uint32Field},
		{"expiration", timestamp}, {"inception", timestamp}, {"key tag", uint16Field}, {"signer", domainName}, {"signature", base64Rest},
	}
)

const typeNS = 2

// table is IANA's registry of types.
func table() []recordType {
	return []recordType{
		{1, "A", portable | outlined, []field{{"address", ipv4}}},
		{typeNS, "NS", portable | original, hostFields},
		{3, "MD", original, hostFields},
		{4, "MF", original, hostFields},
		{5, "CNAME", portable | original, hostFields},
		{6, "SOA", portable | original, []field{
			{"primary", domainName}, {"mailbox", domainName}, {"serial", uint32Field},
			{"refresh time", period}, {"retry time", period}, {"expire time", period}, {"minimum", period},
		}},
		{7, "MB", original, hostFields},
		{8, "MG", original, hostFields},
		{9, "MR", original, hostFields},
		{10, "NULL", 0, nil},
		{11, "WKS", 0, []field{{"address", ipv4}, {"protocol", ipProtocol}, {"list of services", portBitmap}}},
		{12, "PTR", portable | original, hostFields},
		{13, "HINFO", portable, []field{{"CPU", characterString}, {"operating system", characterString}}},
		{14, "MINFO", portable | original, []field{{"responsible mailbox", domainName}, {"error mailbox", domainName}}},
		{15, "MX", portable | original, preferenceFields},
		{16, "TXT", portable, textFields},
		{17, "RP", portable | named, []field{{"mailbox", domainName}, {"text's name", domainName}}},
		{18, "AFSDB", portable | named, []field{{"subtype", uint16Field}, {"host", domainName}}},
		{19, "X25", 0, []field{{"address", x25Address}}},
		{20, "ISDN", 0, []field{{"address", characterString}, {"subaddress", optionalString}}},
		{21, "RT", portable | named, preferenceFields},
		{22, "NSAP", 0, []field{{"address", nsapAddress}}},
		// BIND folds this name and other verifiers do not. Folded data suits them all.
		{23, "NSAP-PTR", folded, hostFields},
		{24, "SIG", named, signatureFields},
		{25, "KEY", portable, []field{{"flags field", keyFlags}, {"protocol", keyProtocol}, {"algorithm", algorithm}, {"key", keyUnlessNone}}},
		{26, "PX", named, []field{{"preference", uint16Field}, {"RFC 822 name", domainName}, {"X.400 name", domainName}}},
		{27, "GPOS", 0, []field{{"longitude", characterString}, {"latitude", characterString}, {"altitude", characterString}}},
		{28, "AAAA", portable | outlined, []field{{"address", ipv6}}},
		{29, "LOC", portable, []field{{"location", location}}},
		{30, "NXT", named, []field{{"next name", domainName}, {"list of types", shortBitmap}}},
		{31, "EID", 0, []field{{"identifier", hexRest}}},
		{32, "NIMLOC", 0, []field{{"locator", hexRest}}},
		{33, "SRV", portable | named, []field{{"priority", uint16Field}, {"weight", uint16Field}, {"port", uint16Field}, {"target", domainName}}},
		{34, "ATMA", 0, []field{{"address", atmAddress}}},
		{35, "NAPTR", portable | named, []field{
			{"order", uint16Field}, {"preference", uint16Field}, {"flags field", characterString}, {"service", characterString},
			{"regular expression", substitution}, {"replacement", domainName},
		}},
		{36, "KX", portable | named, preferenceFields},
		// ldns refuses type 0.
		{37, "CERT", 0, []field{{"type", certificateType}, {"key tag", uint16Field}, {"algorithm", algorithm}, {"certificate", base64Rest}}},
		{38, "A6", folded, []field{{"prefix length", uint8Field}, {"address suffix", a6Suffix}, {"prefix name", a6Name}}},
		{39, "DNAME", portable | named, hostFields},
		{40, "SINK", 0, []field{{"meaning", uint8Field}, {"coding", uint8Field}, {"subcoding", uint8Field}, {"data", optionalBase64}}},
		{41, "OPT", 0, nil},
		{42, "APL", portable, []field{{"list of prefixes", prefixList}}},
		// A registrant's typo must not cost the zone. Whoever uses a DS checks its digest.
		{43, "DS", portable | outlined | anyData, []field{{"key tag", uint16Field}, {"algorithm", algorithm}, {"digest type", digestType}, {"digest", hexRest}}},
		{44, "SSHFP", portable, []field{{"algorithm", uint8Field}, {"fingerprint type", uint8Field}, {"fingerprint", fingerprint}}},
		// Knot refuses a key under algorithm 0.
		{45, "IPSECKEY", 0, []field{
			{"precedence", uint8Field}, {"gateway type", uint8Field}, {"algorithm", uint8Field}, {"gateway", ipsecGateway}, {"key", base64Rest},
		}},
		{46, "RRSIG", portable | named, signatureFields},
		{47, "NSEC", portable | outlined, []field{{"next name", domainName}, {"list of types", typeBitmap}}},
		{48, "DNSKEY", portable | outlined, keyFields},
		{49, "DHCID", portable, []field{{"identifier", base64Rest}}},
		{50, "NSEC3", portable | outlined, []field{
			{"hash algorithm", hashAlgorithm}, {"flags field", uint8Field}, {"iteration count", uint16Field}, {"salt", salt},
			{"next hash", nextHash}, {"list of types", optionalBitmap},
		}},
		{51, "NSEC3PARAM", portable | outlined, []field{
			{"hash algorithm", hashAlgorithm}, {"flags field", uint8Field}, {"iteration count", uint16Field}, {"salt", salt},
		}},
		{52, "TLSA", portable, daneFields},
		{53, "SMIMEA", portable, daneFields},
		{55, "HIP", 0, []field{{"identity", hostIdentity}, {"list of servers", domainNames}}},
		{56, "NINFO", 0, textFields},
		{57, "RKEY", 0, keyFields},
		{58, "TALINK", 0, []field{{"previous name", domainName}, {"next name", domainName}}},
		{59, "CDS", portable, digestFields},
		{60, "CDNSKEY", portable, keyFields},
		{61, "OPENPGPKEY", portable, []field{{"key", base64Rest}}},
		{62, "CSYNC", portable, []field{{"serial", uint32Field}, {"flags field", uint16Field}, {"list of types", syncBitmap}}},
		{63, "ZONEMD", portable, []field{{"serial", uint32Field}, {"scheme", uint8Field}, {"hash algorithm", uint8Field}, {"digest", zoneDigest}}},
		{64, "SVCB", portable, serviceFields},
		{65, "HTTPS", portable, serviceFields},
		{66, "DSYNC", 0, []field{{"type", typeNumber}, {"scheme", syncScheme}, {"port", uint16Field}, {"target", domainName}}},
		{67, "HHIT", 0, []field{{"data", base64Rest}}},
		{68, "BRID", 0, []field{{"data", base64Rest}}},
		// The drafts of these two have not settled on a text form.
		{69, "UNECE", 0, nil},
		{70, "ISO", 0, nil},
		{99, "SPF", portable, textFields},
		// These three are reserved, and BIND takes any data for them.
		{100, "UINFO", anyData, []field{{"text", characterString}}},
		{101, "UID", anyData, []field{{"number", uint32Field}}},
		{102, "GID", anyData, []field{{"number", uint32Field}}},
		{103, "UNSPEC", 0, nil},
		{104, "NID", portable, locatorFields},
		{105, "L32", portable, []field{{"preference", uint16Field}, {"locator", ipv4}}},
		{106, "L64", portable, locatorFields},
		{107, "LP", portable, preferenceFields},
		{108, "EUI48", portable, []field{{"address", eui48}}},
		{109, "EUI64", portable, []field{{"address", eui64}}},
		{128, "NXNAME", 0, nil},
		{249, "TKEY", 0, nil},
		{250, "TSIG", 0, nil},
		{251, "IXFR", 0, nil},
		{252, "AXFR", 0, nil},
		{253, "MAILB", 0, nil},
		{254, "MAILA", 0, nil},
		{255, "ANY", 0, nil},
		{256, "URI", portable, []field{{"priority", uint16Field}, {"weight", uint16Field}, {"target", longString}}},
		{257, "CAA", portable, []field{{"flags field", uint8Field}, {"tag", propertyTag}, {"value", longString}}},
		{258, "AVC", 0, textFields},
		{259, "DOA", 0, []field{
			{"enterprise", uint32Field}, {"type", uint32Field}, {"location", uint8Field}, {"media type", characterString}, {"data", base64OrDash},
		}},
		{260, "AMTRELAY", 0, []field{{"precedence", uint8Field}, {"relay type", relayType}, {"relay", relay}}},
		{261, "RESINFO", 0, textFields},
		{262, "WALLET", 0, textFields},
		// BIND does not know these two, and so takes any data for them.
		{263, "CLA", anyData, textFields},
		{264, "IPN", anyData, []field{{"node number", nodeNumber}}},
		{32768, "TA", 0, digestFields},
		{32769, "DLV", 0, digestFields},
	}
}

// The table's indexes. They are filled by init, because fields that hold types refer to them.
var (
	lowTypes   [512]*recordType
	highTypes  = map[uint16]*recordType{}
	byMnemonic = map[string]*recordType{}
)

func init() {
	for _, t := range table() {
		byMnemonic[t.mnemonic] = &t
		if int(t.number) < len(lowTypes) {
			lowTypes[t.number] = &t
		} else {
			highTypes[t.number] = &t
		}
	}
}

// typeOf returns nil for a type that is not in the table.
func typeOf(rtype uint16) *recordType {
	if int(rtype) < len(lowTypes) {
		return lowTypes[rtype]
	}
	return highTypes[rtype]
}

// TypeName gives a type's mnemonic, or the form TYPE123.
func TypeName(rtype uint16) string {
	if t := typeOf(rtype); t != nil {
		return t.mnemonic
	}
	return genericTypeName(rtype)
}

func genericTypeName(rtype uint16) string { return "TYPE" + strconv.Itoa(int(rtype)) }

// ParseType reads a mnemonic in any letter case, or the form TYPE123.
func ParseType(text []byte) (uint16, error) {
	if string(text) == "NS" {
		return typeNS, nil // nearly every line of a registry, where the map took a tenth of the reading
	}
	var buf [maxMnemonic]byte
	upper := appendUpper(buf[:0], text)
	if t := byMnemonic[string(upper)]; t != nil {
		return t.number, nil
	}
	if len(upper) > len("TYPE") && string(upper[:len("TYPE")]) == "TYPE" {
		if number, ok := parseDecimal(upper[len("TYPE"):], 0xffff); ok {
			return uint16(number), nil
		}
	}
	return 0, fmt.Errorf("%s is not a known record type", Quote(text))
}
