package wire

// layout says where the names in a type's data are: after prefix octets and
// some character strings come the names, then a tail.
type layout struct {
	prefix, strings, names uint8
	minTail                uint8
	openTail               bool // the tail may be longer than minTail
	compress               bool // only RFC 1035's types (RFC 3597 4)
}

var (
	opaque  = layout{openTail: true}
	oneName = layout{names: 1, compress: true}
	layouts = func() (all [TypeNSEC3PARAM + 1]layout) {
		for rtype := range all {
			all[rtype] = opaque
		}
		const md, mf, mb, mg, mr, ptr, minfo, rp, afsdb, rt, px, naptr, kx = 3, 4, 7, 8, 9, 12, 14, 17, 18, 21, 26, 35, 36
		for _, rtype := range []uint16{TypeNS, md, mf, TypeCNAME, mb, mg, mr, ptr} {
			all[rtype] = oneName
		}
		for _, rtype := range []uint16{afsdb, rt, kx} {
			all[rtype] = layout{prefix: 2, names: 1}
		}
		all[TypeA] = layout{minTail: 4}
		all[TypeAAAA] = layout{minTail: 16}
		all[TypeSOA] = layout{names: 2, minTail: soaFixedSize, compress: true}
		all[minfo] = layout{names: 2, compress: true}
		all[TypeMX] = layout{prefix: 2, names: 1, compress: true}
		all[rp] = layout{names: 2}
		all[px] = layout{prefix: 2, names: 2}
		all[TypeSRV] = layout{prefix: 6, names: 1}
		all[naptr] = layout{prefix: 4, strings: 3, names: 1}
		all[TypeDNAME] = layout{names: 1}
		all[TypeSIG] = layout{prefix: rrsigFixedSize, names: 1, openTail: true}
		all[TypeRRSIG] = all[TypeSIG]
		all[TypeNXT] = layout{names: 1, openTail: true}
		all[TypeNSEC] = all[TypeNXT]
		for _, rtype := range []uint16{TypeDS, TypeDNSKEY, TypeNSEC3PARAM, TypeNSEC3} {
			all[rtype] = layout{minTail: 4, openTail: true}
		}
		return all
	}()
)

func layoutOf(rtype uint16) *layout {
	if int(rtype) < len(layouts) {
		return &layouts[rtype]
	}
	return &opaque
}

// namesStart is the offset of the first name, or -1 if data ends before it.
func (l *layout) namesStart(data []byte) int {
	at := int(l.prefix)
	for range l.strings {
		if at >= len(data) {
			return -1
		}
		at += 1 + int(data[at])
	}
	if at > len(data) {
		return -1
	}
	return at
}

func (l *layout) fitsTail(size int) bool {
	return size == int(l.minTail) || l.openTail && size > int(l.minTail)
}

// ValidData reports whether data has the shape of its type, with no name compressed.
func ValidData(rtype uint16, data []byte) bool {
	l := layoutOf(rtype)
	at := l.namesStart(data)
	if at < 0 {
		return false
	}
	for range l.names {
		name := LeadingName(data[at:])
		if name == nil {
			return false
		}
		at += len(name)
	}
	return l.fitsTail(len(data) - at)
}

// Canonicalize puts the names in valid data in lower case, in place (RFC 4034
// 6.2). An NSEC's next name keeps its case (RFC 6840 5.1).
func Canonicalize(rtype uint16, data []byte) {
	if rtype == TypeNSEC {
		return
	}
	l := layoutOf(rtype)
	at := l.namesStart(data)
	for range l.names {
		at += len(AppendLower(data[at:at], LeadingName(data[at:])))
	}
}
