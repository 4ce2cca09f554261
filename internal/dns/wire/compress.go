package wire

import (
	"cmp"
	"encoding/binary"
)

const (
	maxCompressionTargets = 255
	maxPointerOffset      = 0x3fff
	pointerMark           = 0xc000
	bucketCount           = 128
	// maxHops bounds the pointers that a reader follows for one name. dnspython
	// stops at 16, and Go's own resolver at 10.
	maxHops = 10
)

// compressor remembers where names stand in the message being written.
type compressor struct {
	targets []target
	newest  [bucketCount]uint8 // for each bucket, its last target counted from 1

	owner        Name // of the record before, if it can be pointed to
	ownerPointer uint16
	class        uint16 // of every record; 0 is IN
}

type target struct {
	name          Name
	offset        uint16
	bucket, older uint8
	hops          uint8 // the pointers on the way from here to the name's end
}

// bucketOf is equal for equal names, and seldom for others. It goes by the size
// and, without their case bits, the first and third octet of the label, which
// tell ns1 from ns2 and a.gtld from b.gtld.
func bucketOf(name Name) uint8 {
	return (uint8(len(name)) + name[1]&0x1f*4 + name[min(3, len(name)-1)]&0x1f*9) % bucketCount
}

// rewind forgets all but the first targets.
func (c *compressor) rewind(targets int) {
	if targets == 0 {
		clear(c.newest[:])
	} else {
		for i := len(c.targets) - 1; i >= targets; i-- {
			c.newest[c.targets[i].bucket] = c.targets[i].older
		}
	}
	c.targets, c.owner = c.targets[:targets], nil
}

// appendName appends name to the message that starts at dst[base]. It also
// returns a pointer to the whole name, or 0 if there can be none.
func (c *compressor) appendName(dst []byte, base int, name Name) (_ []byte, whole uint16) {
	offset := len(dst) - base
	if offset <= maxPointerOffset && !name.IsRoot() {
		whole = pointerMark | uint16(offset)
	}
	firstNew := len(c.targets)
	for written := 0; name[written] != 0; written += 1 + int(name[written]) {
		rest := name[written:]
		bucket := bucketOf(rest)
		for i := c.newest[bucket]; i != 0; i = c.targets[i-1].older {
			t := &c.targets[i-1]
			// One hop leads to t, and one more may lead to this name from the next owner.
			if !t.name.Equal(rest) || t.hops+2 > maxHops {
				continue
			}
			if written == 0 {
				whole = pointerMark | t.offset
			} else {
				dst = append(dst, name[:written]...)
			}
			for added := firstNew; added < len(c.targets); added++ {
				c.targets[added].hops = t.hops + 1
			}
			return binary.BigEndian.AppendUint16(dst, pointerMark|t.offset), whole
		}
		if offset+written <= maxPointerOffset && len(c.targets) < maxCompressionTargets {
			c.targets = append(c.targets, target{})
			t := &c.targets[len(c.targets)-1]
			t.name = rest
			t.offset = uint16(offset + written)
			t.bucket = bucket
			t.older = c.newest[bucket]
			c.newest[bucket] = uint8(len(c.targets))
		}
	}
	return append(dst, name...), whole
}

func (c *compressor) appendOwner(dst []byte, base int, owner Name) []byte {
	if len(owner) == len(c.owner) && &owner[0] == &c.owner[0] {
		return binary.BigEndian.AppendUint16(dst, c.ownerPointer)
	}
	dst, c.ownerPointer = c.appendName(dst, base, owner)
	if c.ownerPointer == 0 {
		owner = nil
	}
	c.owner = owner
	return dst
}

func (c *compressor) appendRecord(dst []byte, base int, r *Record) []byte {
	dst = r.appendFixed(c.appendOwner(dst, base, r.Owner), cmp.Or(c.class, ClassIN))
	l := layoutOf(r.Type)
	if !l.Compress {
		return append(dst, r.Data...)
	}
	start := len(dst)
	if *l == oneName {
		dst, _ = c.appendName(dst, base, r.Data)
	} else {
		dst = append(dst, r.Data[:l.Prefix]...)
		rest := r.Data[l.Prefix:]
		for range l.Names {
			name := LeadingName(rest)
			dst, _ = c.appendName(dst, base, name)
			rest = rest[len(name):]
		}
		dst = append(dst, rest...)
	}
	binary.BigEndian.PutUint16(dst[start-2:], uint16(len(dst)-start))
	return dst
}
