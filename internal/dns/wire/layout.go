package wire

import "viewmerge/internal/dns/rdata"

// layout says where the names in a type's data are. It is the outline from the table
// of types, kept in an array because every record of every message needs it.
type layout rdata.Outline

var (
	opaque  = layout{OpenTail: true}
	oneName = layout{Names: 1, Compress: true}
	// RFC 3597 4 lets no later type have compressed names.
	layouts = func() (all [TypeNSEC3PARAM + 1]layout) {
		for rtype := range all {
			all[rtype] = layout(rdata.OutlineOf(uint16(rtype)))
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
	at := int(l.Prefix)
	for range l.Strings {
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
	return size == int(l.MinTail) || l.OpenTail && size > int(l.MinTail)
}

// ValidData reports whether data has the shape of its type, with no name compressed.
func ValidData(rtype uint16, data []byte) bool {
	l := layoutOf(rtype)
	at := l.namesStart(data)
	if at < 0 {
		return false
	}
	for range l.Names {
		name := LeadingName(data[at:])
		if name == nil {
			return false
		}
		at += len(name)
	}
	return l.fitsTail(len(data) - at)
}
