// Package wire reads and writes DNS messages without allocating.
//
// Of each record type it needs only to know where the compressible names are, which
// package rdata tells it. All else is opaque and passes through unchanged.
package wire

import "viewmerge/internal/dns/rdata"

// Message sizes, in octets.
const (
	HeaderSize     = 12
	MinUDPSize     = 512
	DefaultUDPSize = 1232 // fits the IPv6 minimum MTU
	MaxUDPSize     = 4096
	MaxMessageSize = 65535
	MaxNameSize    = rdata.MaxNameSize
	MaxLabelSize   = rdata.MaxLabelSize
	MaxLabels      = 127
)

// Record types.
const (
	TypeA          uint16 = 1
	TypeNS         uint16 = 2
	TypeCNAME      uint16 = 5
	TypeSOA        uint16 = 6
	TypeMX         uint16 = 15
	TypeTXT        uint16 = 16
	TypeSIG        uint16 = 24
	TypeKEY        uint16 = 25
	TypeAAAA       uint16 = 28
	TypeNXT        uint16 = 30
	TypeSRV        uint16 = 33
	TypeDNAME      uint16 = 39
	TypeOPT        uint16 = 41
	TypeDS         uint16 = 43
	TypeRRSIG      uint16 = 46
	TypeNSEC       uint16 = 47
	TypeDNSKEY     uint16 = 48
	TypeNSEC3      uint16 = 50
	TypeNSEC3PARAM uint16 = 51
	TypeCDS        uint16 = 59
	TypeCDNSKEY    uint16 = 60
	TypeZONEMD     uint16 = 63
	TypeTSIG       uint16 = 250
	TypeIXFR       uint16 = 251
	TypeAXFR       uint16 = 252
	TypeANY        uint16 = 255
)

// Zones are of class IN. CH is only for asking a server its name.
const (
	ClassIN uint16 = 1
	ClassCH uint16 = 3
)

// Header flags.
const (
	FlagQR uint16 = 1 << 15
	FlagAA uint16 = 1 << 10
	FlagTC uint16 = 1 << 9
	FlagRD uint16 = 1 << 8
	FlagRA uint16 = 1 << 7
	FlagAD uint16 = 1 << 5
	FlagCD uint16 = 1 << 4

	opcodeMask uint16 = 0xf << 11
	rcodeMask  uint16 = 0xf
	ednsFlagDO uint32 = 1 << 15
)

// Opcodes.
const (
	OpcodeQuery  = 0
	OpcodeNotify = 4
	OpcodeUpdate = 5
)

// Rcode is a response code, with its EDNS extension.
type Rcode uint16

// Response codes.
const (
	NoError   Rcode = 0
	FormErr   Rcode = 1
	ServFail  Rcode = 2
	NXDomain  Rcode = 3
	NotImp    Rcode = 4
	Refused   Rcode = 5
	YXDomain  Rcode = 6
	NotAuth   Rcode = 9
	BadVers   Rcode = 16
	BadCookie Rcode = 23
)

// IsDNSSECType reports whether a query for the type needs the signed zone even
// without DO (RFC 4956 Appendix A).
func IsDNSSECType(rtype uint16) bool {
	switch rtype {
	case TypeDS, TypeDNSKEY, TypeRRSIG, TypeNSEC, TypeNSEC3, TypeNSEC3PARAM,
		TypeCDS, TypeCDNSKEY, TypeZONEMD, TypeSIG, TypeKEY, TypeNXT:
		return true
	}
	return false
}

// IsMetaType reports whether the type cannot stand in a zone (RFC 6895 3.1).
func IsMetaType(rtype uint16) bool {
	return rtype == TypeOPT || rtype >= 128 && rtype <= 255
}

// IsAddressType reports whether the type can be glue.
func IsAddressType(rtype uint16) bool { return rtype == TypeA || rtype == TypeAAAA }

// SerialAfter reports whether serial or time a is later than b (RFC 1982).
func SerialAfter(a, b uint32) bool { return int32(a-b) > 0 }
